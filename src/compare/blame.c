#include "compare/blame.h"

#include <sys/param.h>

#include "compare/blame_paths.h"
#include "compare/gain.h"
#include "compare/hazards.h"

/* What removing a deny has made possible: whether there is anything, and how severe it is. */
struct uncovered {
    const struct anchors *anchors;
    bool any;
    enum severity severity;
};

struct region_comparison {
    struct arena *arena;
    const struct anchors *anchors;
    struct manifest_regions before, after;
    struct gain *gain;
};

/* A rule for an exact host name may reach private addresses, and a wildcard may not. Are those addresses all
 * that this grant gains? */
static bool gains_only_private(struct region_comparison *q, const struct rule_region *grant) {
    struct rule_region in_public = *grant;
    in_public.region.classes &= ~(unsigned)ADDRESS_PRIVATE;
    return grant->region.name.kind == SPAN_EXACT && !gain_by_grant(q->gain, &in_public) &&
           gain_is_live(q->gain, &in_public) && gain_outside_grants(q->gain, grant);
}

static void examine_grants(struct region_comparison *q, string_vec *warnings) {
    const struct line *nearer = NULL;
    VEC_FOR (item, &q->after.grants) {
        struct line *line = (*item)->line;
        if (!line || line->expands || line->twin || !gain_by_grant(q->gain, *item))
            continue;
        line_mark_expanding(line, severity_of_rule(line->rule, q->anchors));
        nearer = !nearer && gains_only_private(q, *item) ? line : nearer;
    }
    if (nearer)
        VEC_PUSH(q->arena, warnings,
                 arena_printf(q->arena,
                              "a host name may lead to a private address, which the wildcard over it "
                              "could not: \"%s\"",
                              rule_text(q->arena, nearer->rule)));
}

static bool note_uncovered(const struct rule_region *part, void *context) {
    struct uncovered *f = context;
    enum severity severity = part->is_ambient ? SEVERITY_MEDIUM : severity_of_rule(part->rule, f->anchors);
    f->any = true;
    f->severity = MAX(f->severity, severity);
    return part->rule->endpoint.ports.last != 0; /* all network rules are equally grave */
}

static void examine_denies(struct region_comparison *q) {
    VEC_FOR (deny, gain_lifted_denies(q->gain)) {
        struct uncovered uncovered = { .anchors = q->anchors };
        gain_under_deny(q->gain, *deny, note_uncovered, &uncovered);
        if (uncovered.any)
            line_mark_expanding((*deny)->line, uncovered.severity);
    }
}

static void examine_dropped_grants(struct region_comparison *q) {
    VEC_FOR (item, &q->before.grants) {
        struct line *line = (*item)->line;
        if (line && !line->twin && !line->expands && gain_under_terms(q->gain, *item))
            line_mark_expanding(line, severity_of_rule(line->rule, q->anchors));
    }
}

/* When the search has given up, any change may be an expansion. */
static void mark_all_expanding(struct manifest_lines *lines) {
    VEC_FOR (line, &lines->rules) {
        line->expands = !line->twin;
        line->severity = SEVERITY_CRITICAL;
    }
    for (struct line *line = lines->entry; line < lines->entry + ENTRY_LINES; line++) {
        line->expands = line->text && !line->twin;
        line->severity = SEVERITY_CRITICAL;
    }
}

static struct hazards hazards_of(struct region_comparison *q, const struct manifest_lines *lines,
                                 const struct manifest_regions *regions) {
    struct hazards hazards = { 0 };
    struct gain *alone = gain_new(q->arena, regions, NULL, 0);
    VEC_FOR (grant, &regions->grants)
        if ((*grant)->line && gain_is_live(alone, *grant))
            (*grant)->line->is_live = true;
    VEC_FOR (line, &lines->rules)
        if (line->is_live)
            hazards_note(&hazards, line, q->anchors);
    return hazards;
}

void blame_lines(struct arena *a, struct manifest_lines *before, struct manifest_lines *after, bool is_first,
                 const struct diff_context *context, string_vec *warnings) {
    struct region_comparison q = { a, &context->setting.anchors, manifest_regions_of(a, before, true),
                                   .after = manifest_regions_of(a, after, false) };
    if (!is_first) {
        manifest_regions_add_defaults(&q.before, after);
        manifest_regions_add_defaults(&q.before, before);
        manifest_regions_add_defaults(&q.after, before);
    }
    q.gain = gain_new(a, &q.after, &q.before, 1);
    examine_grants(&q, warnings);
    examine_denies(&q);
    examine_dropped_grants(&q);
    if (blame_paths(a, is_first ? NULL : before, after, NULL, context) == PATHS_UNKNOWN ||
        gain_gave_up(q.gain)) {
        mark_all_expanding(before);
        mark_all_expanding(after);
        VEC_PUSH(a, warnings,
                 "the rules overlap in too many ways to compare, so every change counts as an expansion");
    }
    struct hazards old = hazards_of(&q, before, &q.before);
    struct hazards new = hazards_of(&q, after, &q.after);
    hazards_warn(a, &old, &new, warnings);
}
