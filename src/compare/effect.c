#include "compare/effect.h"

#include "base/text.h"
#include "policy/ambient.h"
#include "policy/meaning.h"

static void add(struct effect *effect, struct claim like, bool is_deny) {
    struct meaning meaning;
    meaning_of(like.rule, is_deny ? ROLE_DENY : ROLE_ALLOW, &meaning);
    claim_vec *into = is_deny ? &effect->denies : &effect->grants;
    VEC_FOR (region, &meaning) {
        /* That name leads only to loopback, which has regions of its own. */
        if (region->name.kind == SPAN_EXACT && text_equal(region->name.text, HOST_LOCALHOST))
            continue;
        if (like.rule->scheme == SCHEME_KERNEL && region->actions & ACTION_CALL)
            region->actions |= ACTION_HARMLESS_USE;
        VEC_PUSH(effect->arena, into, claim_new(effect->arena, &like, region));
    }
}

/* As a deny, a rule means all that can travel over its connection. */
static void add_connection(struct effect *effect, struct claim like) {
    struct meaning own;
    struct meaning carried;
    meaning_of(like.rule, ROLE_ALLOW, &own);
    meaning_of(like.rule, ROLE_DENY, &carried);
    VEC_FOR (region, &own) {
        region->actions = carried.items[0].actions;
        VEC_PUSH(effect->arena, &effect->grants, claim_new(effect->arena, &like, region));
    }
}

struct effect effect_of(struct arena *a, struct statement *statement, bool is_baseline) {
    struct effect effect = { .arena = a };
    VEC_FOR (line, &statement->rules) {
        const struct claim like = { .rule = line->rule, .line = line };
        enum scheme scheme = line->rule->scheme;
        if (is_baseline && !line->is_deny && (scheme == SCHEME_TCP || scheme == SCHEME_TLS))
            add_connection(&effect, like);
        else if (!rule_names_path(line->rule))
            add(&effect, like, line->is_deny);
    }
    return effect;
}

void effect_add_defaults(struct effect *effect, const struct statement *statement) {
    VEC_FOR (line, &statement->rules) {
        enum ambient_share share = ambient_share_of(line->rule);
        if (share == AMBIENT_NONE)
            continue;
        struct rule *rule = ARENA_NEW(effect->arena, struct rule);
        *rule = *line->rule;
        rule->actions = share == AMBIENT_WHOLE ? rule->actions : ACTION_HARMLESS_USE;
        add(effect, (struct claim){ .rule = rule, .is_ambient = true }, false);
    }
}
