#include "compare/manifest_regions.h"

#include "base/text.h"
#include "policy/ambient.h"
#include "policy/meaning.h"

static void add(struct manifest_regions *regions, struct rule_region like, bool is_deny) {
    struct meaning meaning;
    meaning_of(like.rule, is_deny ? ROLE_DENY : ROLE_ALLOW, &meaning);
    rule_region_vec *into = is_deny ? &regions->denies : &regions->grants;
    VEC_FOR (region, &meaning) {
        /* "localhost" leads only to loopback addresses, which meaning_of() gives regions of their own. */
        if (region->name.kind == SPAN_EXACT && text_equal(region->name.text, HOST_LOCALHOST))
            continue;
        if (like.rule->scheme == SCHEME_KERNEL && region->actions & ACTION_CALL)
            region->actions |= ACTION_HARMLESS_USE;
        VEC_PUSH(regions->arena, into, rule_region_new(regions->arena, &like, region));
    }
}

/* Adds a tcp or tls grant together with all that can travel over its connection, such as HTTP. Those are the
 * actions that the same rule would have as a deny. */
static void add_connection(struct manifest_regions *regions, struct rule_region like) {
    struct meaning own;
    struct meaning carried;
    meaning_of(like.rule, ROLE_ALLOW, &own);
    meaning_of(like.rule, ROLE_DENY, &carried);
    VEC_FOR (region, &own) {
        region->actions = carried.items[0].actions;
        VEC_PUSH(regions->arena, &regions->grants, rule_region_new(regions->arena, &like, region));
    }
}

struct manifest_regions manifest_regions_of(struct arena *a, struct manifest_lines *lines, bool is_baseline) {
    struct manifest_regions regions = { .arena = a };
    VEC_FOR (line, &lines->rules) {
        const struct rule_region like = { .rule = line->rule, .line = line };
        enum scheme scheme = line->rule->scheme;
        if (is_baseline && !line->is_deny && (scheme == SCHEME_TCP || scheme == SCHEME_TLS))
            add_connection(&regions, like);
        else if (!rule_names_path(line->rule))
            add(&regions, like, line->is_deny);
    }
    return regions;
}

void manifest_regions_add_defaults(struct manifest_regions *regions, const struct manifest_lines *lines) {
    VEC_FOR (line, &lines->rules) {
        enum ambient_share share = ambient_share_of(line->rule);
        if (share == AMBIENT_NONE)
            continue;
        struct rule *rule = ARENA_NEW(regions->arena, struct rule);
        *rule = *line->rule;
        rule->actions = share == AMBIENT_WHOLE ? rule->actions : ACTION_HARMLESS_USE;
        add(regions, (struct rule_region){ .rule = rule, .is_ambient = true }, false);
    }
}
