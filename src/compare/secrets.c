#include "compare/secrets.h"

#include "compare/diff.h"
#include "compare/gain.h"
#include "policy/meaning.h"

/* Keeps only the allow rules that use a secret, and the denies that bear on them. Any other allow rule could
 * make a rule with a secret look like nothing new, or override it in this version only. */
static struct manifest only_secrets(struct arena *a, const struct authority *authority) {
    struct manifest part = { 0 };
    VEC_FOR (rule, &authority->allow)
        if (rule_secret(rule))
            VEC_PUSH(a, &part.authority.allow, *rule);
    if (part.authority.allow.len == 0)
        return part;
    VEC_FOR (rule, &authority->deny)
        if (rule->scheme == SCHEME_SECRET || meaning_schemes_relate(rule->scheme, SCHEME_HTTP))
            VEC_PUSH(a, &part.authority.deny, *rule);
    return part;
}

rule_vec secrets_used(struct arena *a, const struct authority *authority) {
    AUTO_ARENA struct arena scratch = { 0 };
    const struct manifest part = only_secrets(&scratch, authority);
    rule_vec used = { 0 };
    if (part.authority.allow.len == 0)
        return used;
    struct manifest_lines *lines = manifest_lines_of(&scratch, &part);
    const struct manifest_regions regions = manifest_regions_of(&scratch, lines, false);
    struct gain *alone = gain_new(&scratch, &regions, NULL, 0);
    bool *is_live = arena_alloc(&scratch, lines->rules.len, sizeof *is_live);
    VEC_FOR (grant, &regions.grants)
        if ((*grant)->line && gain_is_live(alone, *grant))
            is_live[(*grant)->line - lines->rules.items] = true;
    VEC_FOR (line, &lines->rules) {
        bool may_be_live = is_live[line - lines->rules.items] || gain_gave_up(alone);
        /* A rule with auth= is kept if it may be live, because the gateway checks each request against the
         * denies. Nothing checks a secret's file again, so a "secret read" rule is decided exactly. */
        if (!line->is_deny &&
            (line->rule->auth ? may_be_live : !authority_forbids(&part.authority, line->rule)))
            VEC_PUSH(a, &used, *line->rule);
    }
    return used;
}

bool secrets_expand(const struct authority *before, const struct authority *after) {
    AUTO_ARENA struct arena a = { 0 };
    const struct manifest new = only_secrets(&a, after);
    if (new.authority.allow.len == 0)
        return false;
    const struct manifest old = only_secrets(&a, before ? before : &(struct authority){ 0 });
    struct diff diff;
    diff_manifests(&a, &old, &new, &(struct diff_context){ 0 }, &diff);
    return diff.expands;
}
