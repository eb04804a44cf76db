/* Which rules use the operator's secrets: "secret read", and http rules with auth=. */
#pragma once

#include "policy/authority.h"

/* The name of the secret that `rule` uses, or NULL. */
static inline const char *rule_secret(const struct rule *rule) {
    return rule->scheme == SCHEME_SECRET ? rule->word : rule->auth;
}

/* The allow rules that use a secret, less those that the denies wholly cancel. Each is there once. */
rule_vec secrets_used(struct arena *a, const struct authority *authority);

/* Does `after` get a secret that `before` did not, or send one to a new place or on looser terms? `before`
 * may be NULL. */
bool secrets_expand(const struct authority *before, const struct authority *after);
