#include "policy/blame.h"

#include <sys/param.h>

#include "base/text.h"
#include "policy/gain.h"
#include "policy/hazards.h"

/* What a deny uncovers. */
struct finding {
    const struct anchors *anchors;
    const struct claim *deny;
    bool any, any_asked_for;
    enum severity severity;
};

struct inquiry {
    struct arena *arena;
    const struct anchors *anchors;
    struct effect before, after;
    struct gain *gain;
    VEC(struct finding) floating; /* they depend only on a space and actions, so each is sought once */
};

static void accuse(struct line *line, enum severity severity) {
    line->severity = line->expands ? MAX(line->severity, severity) : severity;
    line->expands = true;
}

/* The line that changed, among those that made the claim what it is. */
static struct line *cause_of(const struct claim *claim) {
    struct line *line = claim->line;
    if (!line->twin)
        return line;
    if (claim->via && !claim->via->twin)
        return claim->via;
    struct line *cut_by = line->twin->cut_by;
    return cut_by && !cut_by->twin ? cut_by : line;
}

static void examine_grants(struct inquiry *q, string_vec *warnings) {
    const struct line *nearer = NULL;
    VEC_FOR (item, &q->after.grants) {
        const struct claim *grant = *item;
        struct line *line = grant->line;
        if (!line || line->expands)
            continue;
        if (line->twin ? gain_outside_grants(q->gain, grant, false) : gain_by_grant(q->gain, grant))
            accuse(cause_of(grant), severity_of_rule(line->rule, q->anchors));
        else if (!nearer && !line->twin && grant->region.classes & ADDRESS_PRIVATE &&
                 gain_outside_grants(q->gain, grant, true))
            nearer = line;
    }
    if (nearer)
        VEC_PUSH(q->arena, warnings,
                 arena_printf(q->arena,
                              "a host name may lead to a private address, which the wildcard over it "
                              "could not: \"%s\"",
                              rule_text(q->arena, nearer->rule)));
}

/* As a rule for just that part would have. */
static enum severity severity_of_part(const struct finding *f, const struct claim *part) {
    struct rule rule = *part->rule;
    const struct span *place = &part->region.place;
    if (part->is_ambient && f->deny->floats)
        return SEVERITY_LOW;
    if (part->is_ambient)
        return SEVERITY_MEDIUM;
    if (rule.path.text) {
        rule.actions = part->region.actions;
        rule.path.text = place->len ? place->text : "/"; /* the span of a path ends where its text does */
        rule.path.tree = place->kind == SPAN_TREE;
    }
    return severity_of_rule(&rule, f->anchors);
}

static bool note_uncovered(const struct claim *part, void *context) {
    struct finding *f = context;
    enum severity severity = severity_of_part(f, part);
    f->any = true;
    f->any_asked_for |= !part->is_ambient;
    f->severity = MAX(f->severity, severity);
    return part->rule->endpoint.ports.last != 0; /* all network rules are equally grave */
}

static struct finding uncovered_by(struct inquiry *q, const struct claim *deny) {
    VEC_FOR (known, &q->floating)
        if (deny->floats && known->deny->region.space == deny->region.space &&
            known->deny->region.actions == deny->region.actions)
            return *known;
    struct finding finding = { .anchors = q->anchors, .deny = deny };
    gain_under_deny(q->gain, deny, note_uncovered, &finding);
    if (deny->floats)
        VEC_PUSH(q->arena, &q->floating, finding);
    return finding;
}

static void examine_denies(struct inquiry *q) {
    VEC_FOR (item, gain_lifted_denies(q->gain)) {
        const struct claim *deny = *item;
        struct finding finding = uncovered_by(q, deny);
        if (finding.any)
            accuse(cause_of(deny), finding.severity);
        if (finding.any_asked_for && deny->floats)
            accuse(cause_of(deny), severity_of_rule(deny->rule, q->anchors));
    }
}

static void examine_dropped_grants(struct inquiry *q) {
    VEC_FOR (item, &q->before.grants) {
        struct line *line = (*item)->line;
        if (line && !line->twin && !line->expands && gain_under_terms(q->gain, *item))
            accuse(line, severity_of_rule(line->rule, q->anchors));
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

static struct hazards hazards_of(struct arena *a, const struct effect *effect) {
    struct hazards hazards = { 0 };
    struct gain *alone = gain_new(a, effect, NULL, 0);
    VEC_FOR (item, &effect->grants) {
        const struct claim *grant = *item;
        if (grant->line && !grant->is_ambient && gain_is_live(alone, grant))
            hazards_note(&hazards, grant->line, effect->anchors);
    }
    return hazards;
}

bool blame_entry_escapes(const struct manifest *before, const struct manifest *after) {
    const char *cmd = after->entry.cmd.text;
    const struct rule spawning = { SCHEME_PROCESS, ACTION_SPAWN, .path = { ANCHOR_ROOT, cmd, false } };
    return cmd && before->entry.cmd.text && !text_equal(cmd, before->entry.cmd.text) &&
           authority_forbids(&before->authority, &spawning);
}

void blame_lines(struct arena *a, struct statement *before, struct statement *after, bool is_first,
                 const struct anchors *anchors, string_vec *warnings) {
    struct inquiry q = { .arena = a, .anchors = anchors };
    effect_of(a, after, anchors, false, &q.after);
    if (!is_first) {
        effect_of(a, before, anchors, true, &q.before);
        effect_add_defaults(&q.before, after);
        effect_add_defaults(&q.before, before);
        effect_add_defaults(&q.after, before);
    }
    q.gain = gain_new(a, &q.after, &q.before, 1);
    examine_grants(&q, warnings);
    examine_denies(&q);
    examine_dropped_grants(&q);
    if (blame_entry_escapes(before->manifest, after->manifest))
        accuse(&after->entry[ENTRY_CMD], SEVERITY_MEDIUM);
    if (gain_gave_up(q.gain)) {
        accuse_all(before);
        accuse_all(after);
        VEC_PUSH(a, warnings,
                 "the rules overlap in too many ways to compare, so every change counts as an expansion");
    }
    struct hazards old = hazards_of(a, &q.before);
    struct hazards new = hazards_of(a, &q.after);
    hazards_warn(a, &old, &new, warnings);
}
