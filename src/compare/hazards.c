#include "compare/hazards.h"

#include "policy/ambient.h"

#define HAS(trait) (1U << TRAIT_##trait)

static unsigned traits_of_file(const struct rule *rule, const struct anchors *anchors) {
    AUTO_ARENA struct arena scratch = { 0 };
    unsigned traits = 0;
    if (rule->actions & ACTION_WRITE && severity_of_rule(rule, anchors) == SEVERITY_CRITICAL)
        traits |= HAS(CODE);
    struct rule reading = *rule;
    reading.actions = ACTION_READ;
    if (!(rule->actions & ACTION_READ) || severity_of_rule(&reading, anchors) < SEVERITY_HIGH)
        return traits;
    /* Every home has its secrets in the same places. */
    const struct anchors known = { anchors && anchors->home ? anchors->home : "/root",
                                   anchors ? anchors->pwd : NULL };
    const char *path = path_target_expand(&scratch, &rule->path, &known);
    return traits |
           (path && severity_reaches_secrets(path, rule->path.tree, &known) ? HAS(SECRETS) : HAS(HOME));
}

static unsigned traits_of(const struct rule *rule, const struct anchors *anchors) {
    static const unsigned by_scheme[SCHEME_COUNT] = {
        [SCHEME_TCP] = HAS(NETWORK) | HAS(WAY_OUT),
        [SCHEME_UDP] = HAS(NETWORK) | HAS(WAY_OUT),
        [SCHEME_TLS] = HAS(NETWORK) | HAS(WAY_OUT),
        [SCHEME_HTTP] = HAS(NETWORK) | HAS(WAY_OUT),
        [SCHEME_UNIX] = HAS(WAY_OUT),
        [SCHEME_IPC] = HAS(WAY_OUT),
        [SCHEME_SHARE] = HAS(WAY_OUT),
        [SCHEME_ENV] = HAS(VARIABLES),
        [SCHEME_SECRET] = HAS(SECRETS),
    };
    if (rule->scheme == SCHEME_FILE)
        return traits_of_file(rule, anchors);
    return rule->scheme == SCHEME_ENV && ambient_share_of(rule) == AMBIENT_WHOLE ? 0
                                                                                 : by_scheme[rule->scheme];
}

void hazards_note(struct hazards *hazards, const struct line *line, const struct anchors *anchors) {
    unsigned traits = traits_of(line->rule, anchors);
    for (enum trait trait = 0; trait < TRAITS; trait++)
        if (traits & 1U << trait && !hazards->examples[trait])
            hazards->examples[trait] = line;
}

void hazards_warn(struct arena *a, const struct hazards *before, const struct hazards *after,
                  string_vec *out) {
    static const struct combination {
        enum trait first, second;
        const char *danger;
    } combinations[] = {
        { TRAIT_SECRETS, TRAIT_WAY_OUT, "read secrets and send them out" },
        { TRAIT_HOME, TRAIT_WAY_OUT, "read files in a home and send them out" },
        { TRAIT_VARIABLES, TRAIT_WAY_OUT, "read your environment variables and send them out" },
        { TRAIT_CODE, TRAIT_NETWORK, "fetch code and put it where the host will run it" },
    };
    for (const struct combination *c = combinations; c < combinations + COUNT(combinations); c++) {
        const struct line *first = after->examples[c->first];
        const struct line *second = after->examples[c->second];
        if (first && second && !(before->examples[c->first] && before->examples[c->second]))
            VEC_PUSH(a, out,
                     arena_printf(a, "it can %s: \"%s\" with \"%s\"", c->danger, rule_text(a, first->rule),
                                  rule_text(a, second->rule)));
    }
}
