#include "policy/diff.h"

#include <inttypes.h>
#include <sys/param.h>

#include "base/text.h"

static int by_text(const void *a, const void *b) {
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static string_vec lines_of(struct arena *a, const char *verb, const rule_vec *rules) {
    string_vec lines = { 0 };
    VEC_FOR (rule, rules)
        VEC_PUSH(a, &lines, arena_printf(a, "%s %s", verb, rule_text(a, rule)));
    text_sort(&lines);
    return lines;
}

/* Judged on spelling, which errs towards reporting an expansion. */
static void add_missing(struct arena *a, const char *verb, const rule_vec *rules, const rule_vec *others,
                        struct change change, const struct anchors *anchors, struct diff *out) {
    string_vec known = lines_of(a, verb, others);
    VEC_FOR (rule, rules) {
        change.rule = arena_printf(a, "%s %s", verb, rule_text(a, rule));
        change.severity = severity_of_rule(rule, anchors);
        if (!known.len || !bsearch(&change.rule, known.items, known.len, sizeof *known.items, by_text))
            VEC_PUSH(a, &out->changes, change);
    }
}

static const char *terms_of(struct arena *a, const struct manifest *m) {
    const struct resources *r = &m->resources;
    return arena_printf(a,
                        "limits %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 " update %d %d %d",
                        r->memory_bytes, r->processes, r->open_files, r->cpu_millicores, r->timeout_ms,
                        m->update.signed_by_same, m->update.rollback, m->update.confirm_expansion);
}

void diff_manifests(struct arena *a, const struct manifest *before, const struct manifest *after,
                    const struct anchors *anchors, struct diff *out) {
    const struct authority old = before ? before->authority : (struct authority){ 0 };
    const struct authority *new = &after->authority;
    *out = (struct diff){ 0 };
    add_missing(a, "allow", &new->allow, &old.allow, (struct change){ .expands = true }, anchors, out);
    add_missing(a, "deny", &new->deny, &old.deny, (struct change){ 0 }, anchors, out);
    add_missing(a, "allow", &old.allow, &new->allow, (struct change){ .kind = CHANGE_REMOVED }, anchors, out);
    add_missing(a, "deny", &old.deny, &new->deny, (struct change){ .kind = CHANGE_REMOVED, .expands = true },
                anchors, out);
    if (before && !text_equal(terms_of(a, before), terms_of(a, after)))
        VEC_PUSH(a, &out->changes,
                 (struct change){ CHANGE_MODIFIED, TOPIC_LIMIT, SEVERITY_HIGH, terms_of(a, after),
                                  terms_of(a, before), true });
    VEC_FOR (change, &out->changes) {
        out->expands |= change->expands;
        out->gravest = change->expands ? MAX(out->gravest, change->severity) : out->gravest;
    }
}

bool diff_stays_within(const struct authority *before, const struct authority *after,
                       const struct authority *ceiling) {
    VEC_FOR (rule, &after->allow)
        if (!(before && authority_decide(before, rule).allowed) && !authority_decide(ceiling, rule).allowed)
            return false;
    return true;
}

const char *diff_permission_text(struct arena *a, const struct manifest *manifest) {
    AUTO_BUF struct buf out = { 0 };
    const string_vec lists[] = { lines_of(a, "allow", &manifest->authority.allow),
                                 lines_of(a, "deny", &manifest->authority.deny) };
    for (size_t i = 0; i < COUNT(lists); i++)
        VEC_FOR (line, &lists[i])
            if (line == lists[i].items || !text_equal(line[-1], *line))
                buf_printf(&out, "%s\n", *line);
    return arena_printf(a, "%s%s\n", buf_text(&out), terms_of(a, manifest));
}
