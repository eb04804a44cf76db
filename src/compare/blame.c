#include "compare/blame.h"

#include <sys/param.h>

#include "compare/blame_paths.h"
#include "compare/gain.h"
#include "compare/hazards.h"

/* What a deny uncovers. */
struct finding {
    const struct anchors *anchors;
    bool any;
    enum severity severity;
};

struct inquiry {
    struct arena *arena;
    const struct anchors *anchors;
    struct effect before, after;
    struct gain *gain;
};

/* Is all that a grant gains the private addresses of a name, which a wildcard over it did not have? */
static bool gains_only_private(struct inquiry *q, const struct claim *grant) {
    struct claim in_public = *grant;
    in_public.region.classes &= ~(unsigned)ADDRESS_PRIVATE;
    return grant->region.name.kind == SPAN_EXACT && !gain_by_grant(q->gain, &in_public) &&
           gain_is_live(q->gain, &in_public) && gain_outside_grants(q->gain, grant);
}

static void examine_grants(struct inquiry *q, string_vec *warnings) {
    const struct line *nearer = NULL;
    VEC_FOR (item, &q->after.grants) {
        struct line *line = (*item)->line;
        if (!line || line->expands || line->twin || !gain_by_grant(q->gain, *item))
            continue;
        line_accuse(line, severity_of_rule(line->rule, q->anchors));
        nearer = !nearer && gains_only_private(q, *item) ? line : nearer;
    }
    if (nearer)
        VEC_PUSH(q->arena, warnings,
                 arena_printf(q->arena,
                              "a host name may lead to a private address, which the wildcard over it "
                              "could not: \"%s\"",
                              rule_text(q->arena, nearer->rule)));
}

static bool note_uncovered(const struct claim *part, void *context) {
    struct finding *f = context;
    enum severity severity = part->is_ambient ? SEVERITY_MEDIUM : severity_of_rule(part->rule, f->anchors);
    f->any = true;
    f->severity = MAX(f->severity, severity);
    return part->rule->endpoint.ports.last != 0; /* all network rules are equally grave */
}

static void examine_denies(struct inquiry *q) {
    VEC_FOR (deny, gain_lifted_denies(q->gain)) {
        struct finding finding = { .anchors = q->anchors };
        gain_under_deny(q->gain, *deny, note_uncovered, &finding);
        if (finding.any)
            line_accuse((*deny)->line, finding.severity);
    }
}

static void examine_dropped_grants(struct inquiry *q) {
    VEC_FOR (item, &q->before.grants) {
        struct line *line = (*item)->line;
        if (line && !line->twin && !line->expands && gain_under_terms(q->gain, *item))
            line_accuse(line, severity_of_rule(line->rule, q->anchors));
    }
}

/* When the search has given up, any change may be an expansion. */
static void accuse_all(struct statement *statement) {
    VEC_FOR (line, &statement->rules) {
        line->expands = !line->twin;
        line->severity = SEVERITY_CRITICAL;
    }
    for (struct line *line = statement->entry; line < statement->entry + ENTRY_LINES; line++) {
        line->expands = line->text && !line->twin;
        line->severity = SEVERITY_CRITICAL;
    }
}

static struct hazards hazards_of(struct inquiry *q, const struct statement *statement,
                                 const struct effect *effect) {
    struct hazards hazards = { 0 };
    struct gain *alone = gain_new(q->arena, effect, NULL, 0);
    VEC_FOR (grant, &effect->grants)
        if ((*grant)->line && gain_is_live(alone, *grant))
            (*grant)->line->is_live = true;
    VEC_FOR (line, &statement->rules)
        if (line->is_live)
            hazards_note(&hazards, line, q->anchors);
    return hazards;
}

void blame_lines(struct arena *a, struct statement *before, struct statement *after, bool is_first,
                 const struct diff_context *context, string_vec *warnings) {
    struct inquiry q = { a, &context->setting.anchors, effect_of(a, before, true),
                         .after = effect_of(a, after, false) };
    if (!is_first) {
        effect_add_defaults(&q.before, after);
        effect_add_defaults(&q.before, before);
        effect_add_defaults(&q.after, before);
    }
    q.gain = gain_new(a, &q.after, &q.before, 1);
    examine_grants(&q, warnings);
    examine_denies(&q);
    examine_dropped_grants(&q);
    if (blame_paths(a, is_first ? NULL : before, after, NULL, context) == PATHS_UNKNOWN ||
        gain_gave_up(q.gain)) {
        accuse_all(before);
        accuse_all(after);
        VEC_PUSH(a, warnings,
                 "the rules overlap in too many ways to compare, so every change counts as an expansion");
    }
    struct hazards old = hazards_of(&q, before, &q.before);
    struct hazards new = hazards_of(&q, after, &q.after);
    hazards_warn(a, &old, &new, warnings);
}
