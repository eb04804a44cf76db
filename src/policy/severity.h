/* How much a rule should worry the person who is asked to agree to it. */
#pragma once

#include "policy/authority.h"

enum severity { SEVERITY_LOW, SEVERITY_MEDIUM, SEVERITY_HIGH, SEVERITY_CRITICAL };

NEVER_NULL const char *severity_name(enum severity severity); /* "LOW" ... */

/* The severity of `rule` as an allow rule. Knowing the anchors can only raise it: "$PWD" may turn out to be a
 * home. */
enum severity severity_of_rule(const struct rule *rule, const struct anchors *anchors);

/* The highest among the allow rules; LOW if there are none. */
enum severity severity_of_authority(const struct authority *authority, const struct anchors *anchors);

/* Does this normal path, or with `tree` anything beneath it, lie in a place for secrets, such as ~/.ssh or
 * /etc/shadow? A home as a whole holds such places; an ordinary project folder in a home does not. */
bool severity_reaches_secrets(const char *path, bool tree, const struct anchors *anchors);
