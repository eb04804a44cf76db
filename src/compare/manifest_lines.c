#include "compare/manifest_lines.h"

#include <string.h>

#include "paths/table.h"

static int by_text(const void *a, const void *b) {
    return strcmp(((const struct line *)a)->text, ((const struct line *)b)->text);
}

static void add_rules(struct arena *a, struct manifest_lines *s, const rule_vec *rules, bool is_deny) {
    VEC_FOR (rule, rules) {
        const char *text = arena_printf(a, "%s %s", is_deny ? "deny" : "allow", rule_text(a, rule));
        VEC_PUSH(a, &s->rules, (struct line){ .text = text, .rule = rule, .is_deny = is_deny });
    }
}

static void add_entry(struct arena *a, struct manifest_lines *s) {
    const struct manifest *m = s->manifest;
    const struct path_target *cwd = &m->entry.cwd;
    if (m->entry.cmd.text)
        s->entry[ENTRY_CMD].text = arena_printf(a, "entry.cmd = %s", m->entry.cmd.text);
    if (m->entry.root.text)
        s->entry[ENTRY_ROOT].text = arena_printf(a, "entry.root = %s", m->entry.root.text);
    if (cwd->text)
        s->entry[ENTRY_CWD].text = arena_printf(a, "entry.cwd = %s", path_target_text(a, cwd));
}

struct manifest_lines *manifest_lines_of(struct arena *a, const struct manifest *manifest) {
    struct manifest_lines *s = ARENA_NEW(a, struct manifest_lines);
    s->manifest = manifest;
    add_entry(a, s);
    add_rules(a, s, &manifest->authority.allow, false);
    add_rules(a, s, &manifest->authority.deny, true);
    if (s->rules.len < 2)
        return s;
    qsort(s->rules.items, s->rules.len, sizeof *s->rules.items, by_text);
    size_t kept = 1;
    for (size_t i = 1; i < s->rules.len; i++)
        if (by_text(&s->rules.items[i], &s->rules.items[kept - 1]) != 0)
            s->rules.items[kept++] = s->rules.items[i];
    s->rules.len = kept;
    return s;
}

static int match(struct line *a, struct line *b) {
    int order = by_text(a, b);
    if (order == 0) {
        a->twin = b;
        b->twin = a;
    }
    return order;
}

void manifest_lines_match(struct manifest_lines *before, struct manifest_lines *after) {
    for (size_t i = 0, k = 0; i < before->rules.len && k < after->rules.len;) {
        int order = match(&before->rules.items[i], &after->rules.items[k]);
        i += order <= 0;
        k += order >= 0;
    }
    for (size_t i = 0; i < ENTRY_LINES; i++)
        if (before->entry[i].text && after->entry[i].text)
            match(&before->entry[i], &after->entry[i]);
}

bool manifest_lines_change_paths(const struct manifest_lines *lines) {
    VEC_FOR (line, &lines->rules)
        if (!line->twin && rule_shapes_table(line->rule))
            return true;
    const struct line *entry = lines->entry;
    return (entry[ENTRY_CMD].text && !entry[ENTRY_CMD].twin) ||
           (entry[ENTRY_ROOT].text && !entry[ENTRY_ROOT].twin);
}

void line_mark_expanding(struct line *line, enum severity severity) {
    line->severity = line->expands && line->severity > severity ? line->severity : severity;
    line->expands = true;
}
