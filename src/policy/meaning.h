/* Turns a rule into the regions (region.h) that it stands for. The same text covers more as a deny than as a
 * grant: a denied path is always a whole tree, and a tcp deny also covers TLS and HTTP. */
#pragma once

#include "policy/region.h"
#include "policy/rule.h"

enum role { ROLE_ALLOW, ROLE_DENY, ROLE_REQUEST };

/* The regions borrow from the rule. An allow rule may have none, if it names only addresses that it cannot
 * grant. */
struct meaning {
    struct region items[1 + NETWORK_EMBEDDINGS];
    size_t len;
};

/* Options play no part. */
void meaning_of(const struct rule *rule, enum role role, struct meaning *out);

/* A quick test: if false, no rule of the one scheme meets a rule of the other. */
bool meaning_schemes_relate(enum scheme a, enum scheme b);
