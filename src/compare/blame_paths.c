/* The two versions' tables are compared twice. The first time, the whole host is supposed (suppose.h), which
 * shows what the text of the rules permits on any host. The second time uses this host, with its links and
 * files. A gain in either comparison counts. */
#include "compare/blame_paths.h"

#include <sys/param.h>

#include "base/path.h"
#include "base/text.h"
#include "compare/suppose.h"

/* Bounds the work of finding the lines that cause the gains. Each try costs STEP_COST plus the length of the
 * path. */
#define BUDGET (32L << 20)

struct version_table {
    struct manifest_lines *lines;
    rule_vec rules;                /* allow, then deny */
    VEC(struct line *) rule_lines; /* the line of each rule; NULL if the context added the rule */
    struct manifest manifest;      /* a copy whose authority is `rules` */
    struct path_table table;
    path_index rows;
};

struct table_comparison {
    struct arena *arena, *lasting;
    const struct anchors *anchors;
    struct version_table before, after;
    struct reach reach, baselines[1 + SUPPOSE_CEILING_PARTS]; /* the old version's, then the ceiling's */
    long budget;
    bool is_by_text, gains, gave_up;
};

static rule_vec add_rules(struct table_comparison *t, struct version_table *v, const rule_vec *more,
                          bool is_deny) {
    size_t first = v->rules.len;
    VEC_FOR (line, &v->lines->rules) {
        if (line->is_deny == is_deny && rule_shapes_table(line->rule)) {
            VEC_PUSH(t->arena, &v->rules, *line->rule);
            VEC_PUSH(t->arena, &v->rule_lines, line);
        }
    }
    VEC_FOR (rule, more) {
        VEC_PUSH(t->arena, &v->rules, *rule);
        VEC_PUSH(t->arena, &v->rule_lines, NULL);
    }
    return (rule_vec){ .len = v->rules.len - first };
}

static struct line *line_of(const struct version_table *v, const struct path_row *row) {
    return row->rule ? v->rule_lines.items[row->rule - v->rules.items] : NULL;
}

static struct reach tabulate(struct table_comparison *t, struct version_table *v,
                             const struct diff_context *context) {
    bool is_old = v == &t->before;
    struct authority *authority = &v->manifest.authority;
    v->manifest = *v->lines->manifest;
    authority->allow = add_rules(t, v, &context->added.allow, false);
    authority->deny = add_rules(t, v, &context->added.deny, true);
    authority->allow.items = v->rules.items;
    authority->deny.items = authority->deny.len ? v->rules.items + authority->allow.len : NULL;
    v->table = suppose_table(t->arena, &v->manifest, &context->setting, is_old,
                             is_old ? suppose_sole_area(&t->after.manifest) : NULL);
    v->rows = reach_rows(t->arena, &v->table);
    VEC_FOR (row, &v->table.rows)
        if (row_grants(row) && line_of(v, row))
            line_of(v, row)->is_live = true;
    t->gave_up |= v->table.gave_up;
    return reach_of(t->arena, &v->table);
}

/* Marks the line as a cause of the gain. If the line's own words do not show what is gained, line->gain
 * spells that out for the user. */
static void mark_line(const struct table_comparison *t, struct line *line, enum severity severity,
                      struct path_gain gain) {
    const struct path_target object = suppose_target(t->arena, gain.point);
    const char *own = line->rule && line->rule->path.text
                          ? path_target_expand(t->arena, &line->rule->path, t->anchors)
                          : NULL;
    const char *path = object.text ? path_target_expand(t->arena, &object, t->anchors) : NULL;
    bool is_evident =
        !line->twin && own && path && path_within(path, own) &&
        (line->is_deny || !(gain.actions & (ACTION_READ | ACTION_WRITE) & ~line->rule->actions));
    if (t->before.lines && path && !is_evident && (!line->gain || severity > line->severity))
        line->gain = arena_printf(t->lasting, "%s %s",
                                  gain.actions & ACTION_READ    ? "read"
                                  : gain.actions & ACTION_WRITE ? "write"
                                  : gain.actions & ACTION_SPAWN ? "execute"
                                  : gain.actions & ACTION_MOVE  ? "replace"
                                                                : "use",
                                  path);
    line_mark_expanding(line, severity);
}

static bool can_afford(struct table_comparison *t, struct path_gain gain) {
    return (t->budget -= STEP_COST + (long)strlen(gain.point)) > 0;
}

typedef VEC(const struct path_row *) row_vec;

/* The rows of a version that bear on a gain: those of its grants if `are_grants`, and otherwise those of its
 * denies. */
static row_vec causes(struct table_comparison *t, const struct version_table *v, bool are_grants,
                      struct path_gain gain) {
    row_vec rows = { 0 };
    INDEX_FOR_ABOVE (entry, &v->rows, gain.point) {
        if (!can_afford(t, gain))
            break;
        if (row_grants(entry->item) == are_grants && (reach_of_row(entry->item) & gain.actions))
            VEC_PUSH(t->arena, &rows, entry->item);
    }
    return rows;
}

/* Is this point executable only because it is the entry program? That is no gain, since any visible program
 * may be the entry, unless a spawn deny of the old version kept it from running. */
static bool is_only_the_entry(struct table_comparison *t, const char *point) {
    const row_vec grants = causes(t, &t->after, true, (struct path_gain){ point, ACTION_SPAWN });
    const row_vec denies = causes(t, &t->before, false, (struct path_gain){ point, ACTION_SPAWN });
    bool is_entry = grants.len > 0;
    VEC_FOR (row, &grants)
        is_entry &= !(*row)->rule;
    VEC_FOR (row, &denies)
        is_entry &= (*row)->actions != ACTION_SPAWN;
    return is_entry;
}

/* No added rule and no dropped deny explains this gain, so a rule with unchanged text now permits more. Marks
 * that rule. If there is none, marks a changed entry.root, or else every changed line about paths, or else a
 * changed entry.cmd. */
static void blame_unchanged(struct table_comparison *t, struct path_gain gain, enum severity severity) {
    struct line *entry = t->after.lines->entry;
    const row_vec grants = causes(t, &t->after, true, gain);
    bool is_blamed = false;
    VEC_FOR (item, &grants) {
        const struct path_row *row = *item;
        bool is_entry = (!row->rule || (row->rule->scheme == SCHEME_PROCESS && row->rule->word)) &&
                        !entry[ENTRY_CMD].twin;
        struct line *line = is_entry ? &entry[ENTRY_CMD] : line_of(&t->after, row);
        if (line)
            mark_line(t, line, severity, gain);
        is_blamed |= line != NULL;
    }
    if (!is_blamed && entry[ENTRY_ROOT].text && !entry[ENTRY_ROOT].twin) {
        mark_line(t, &entry[ENTRY_ROOT], severity, gain);
        return;
    }
    const struct version_table *const versions[] = { &t->before, &t->after };
    for (size_t i = 0; !is_blamed && i < COUNT(versions); i++)
        VEC_FOR (line, &versions[i]->rule_lines)
            if (*line && !(*line)->twin && can_afford(t, gain))
                mark_line(t, *line, severity, gain);
    if (!is_blamed && entry[ENTRY_CMD].text && !entry[ENTRY_CMD].twin)
        mark_line(t, &entry[ENTRY_CMD], severity, gain);
}

static bool had_scheme(struct table_comparison *t, enum scheme scheme, struct path_gain gain) {
    const row_vec grants = causes(t, &t->before, true, gain);
    VEC_FOR (row, &grants)
        if ((*row)->rule && (*row)->rule->scheme == scheme)
            return true;
    return false;
}

static void blame(struct table_comparison *t, struct path_gain gain) {
    if ((gain.actions & ACTION_SPAWN) && is_only_the_entry(t, gain.point))
        gain.actions &= ~(unsigned)ACTION_SPAWN;
    t->gains |= gain.actions != 0;
    enum severity severity = SEVERITY_MEDIUM; /* also for what no rule spells out, such as the payload */
    unsigned explained = 0;
    const row_vec grants = causes(t, &t->after, true, gain);
    const row_vec denies = causes(t, &t->before, false, gain);
    VEC_FOR (item, &grants) {
        const struct path_row *row = *item;
        struct line *line = line_of(&t->after, row);
        if (row->rule && !row->is_implied)
            severity = MAX(severity, suppose_severity(t->arena, row, gain, t->anchors));
        if (line && !rule_names_path(row->rule)) { /* to have the runtime or an area at all is LOW */
            explained |= had_scheme(t, row->rule->scheme, gain) ? 0 : reach_of_row(row);
        } else if (line && !line->twin) {
            const struct path_gain whole = { reach_point(t->arena, row->object, row->is_tree), row->actions };
            bool is_interpreter = row->is_implied && row->actions == ACTION_SPAWN;
            enum severity reached =
                is_interpreter ? SEVERITY_LOW : suppose_severity(t->arena, row, whole, t->anchors);
            if (!is_interpreter || !line->expands)
                mark_line(t, line, MAX(severity_of_rule(row->rule, t->anchors), reached), gain);
            explained |= reach_of_row(row);
        }
    }
    VEC_FOR (row, &denies) {
        struct line *line = line_of(&t->before, *row);
        if (line && !line->twin) {
            mark_line(t, line, severity, gain);
            explained |= reach_of_row(*row);
        }
    }
    gain.actions &= ~explained;
    if (gain.actions && t->before.lines)
        blame_unchanged(t, gain, severity);
}

/* On the supposed host, a grant can seem to permit nothing because it lies beneath an object that is denied
 * under another name. But on a real host its path may be a link that leads out of the denied folder. So the
 * grant counts as a gain anyway, unless the old version grants that very object. */
static void blame_grants_under_denies(struct table_comparison *t) {
    VEC_FOR (row, &t->after.table.rows) {
        struct path_gain gain = { reach_point(t->arena, row->object, row->is_tree), row->actions };
        if (!row_grants(row) || !row->rule || !rule_names_path(row->rule) || row->actions == ACTION_SPAWN)
            continue;
        gain.actions &= ~reach_at(&t->reach, gain.point);
        for (size_t i = 0; gain.actions && i < COUNT(t->baselines); i++)
            gain.actions &= ~reach_at(&t->baselines[i], gain.point);
        const row_vec earlier = gain.actions ? causes(t, &t->before, true, gain) : (row_vec){ 0 };
        VEC_FOR (old, &earlier)
            gain.actions &= text_equal((*old)->object, row->object) ? ~(*old)->actions : ~0U;
        if (gain.actions)
            blame(t, gain);
    }
}

/* The next run may start in any folder, so $PWD may overlap any other path. Dropping a deny in $PWD may
 * therefore uncover any grant elsewhere, and dropping a deny elsewhere may uncover any grant in $PWD.
 * `in_pwd` says which denies to examine. */
static void blame_denies_across_pwd(struct table_comparison *t, bool in_pwd) {
    /* By severity, the actions of the grants that such a deny could have hidden. */
    unsigned granted[SEVERITY_CRITICAL + 1] = { 0 };
    VEC_FOR (row, &t->after.table.rows) {
        if (!row_grants(row) || !row->rule || *row->object != '/' ||
            !path_within(row->object, SUPPOSED_PWD) != in_pwd)
            continue;
        const char *point = reach_point(t->arena, row->object, row->is_tree);
        unsigned actions = row->actions & reach_at(&t->reach, point);
        for (size_t i = 1; i < COUNT(t->baselines); i++)
            actions &= ~reach_at(&t->baselines[i], point);
        granted[severity_of_rule(row->rule, t->anchors)] |= actions;
    }
    VEC_FOR (row, &t->before.table.rows) {
        struct line *line = row_grants(row) ? NULL : line_of(&t->before, row);
        if (!line || line->twin || *row->object != '/' || !path_within(row->object, SUPPOSED_PWD) == in_pwd)
            continue;
        unsigned lifted = row->actions;
        const row_vec kept = causes(t, &t->after, false, (struct path_gain){ row->object, lifted });
        VEC_FOR (deny, &kept)
            lifted &= ~(*deny)->actions;
        lifted |= lifted & ACTION_READ ? ACTION_WRITE : 0;
        for (enum severity severity = SEVERITY_LOW; severity <= SEVERITY_CRITICAL; severity++) {
            if (!(granted[severity] & lifted))
                continue;
            if (!line->expands)
                line->gain = "reach what this hid, in some working directory";
            line_mark_expanding(line,
                                severity ? MAX(severity, severity_of_rule(row->rule, t->anchors)) : severity);
            t->gains = true;
        }
    }
}

static enum path_verdict compare(struct table_comparison t, const struct authority *ceiling,
                                 const struct diff_context *context) {
    AUTO_ARENA struct arena scratch = { 0 };
    t.arena = &scratch;
    t.reach = tabulate(&t, &t.after, context);
    t.baselines[0] = t.before.lines ? tabulate(&t, &t.before, context) : (struct reach){ 0 };
    if (t.gave_up || (ceiling && !suppose_ceiling(t.arena, ceiling, &t.after.manifest, &context->setting,
                                                  &t.baselines[1])))
        return PATHS_UNKNOWN;
    const path_gain_vec gains = reach_gains(t.arena, &t.reach, t.baselines, COUNT(t.baselines));
    VEC_FOR (gain, &gains)
        blame(&t, *gain);
    if (t.is_by_text) {
        blame_grants_under_denies(&t);
        blame_denies_across_pwd(&t, false);
        blame_denies_across_pwd(&t, true);
    }
    return t.budget <= 0 ? PATHS_UNKNOWN : t.gains ? PATHS_GAIN : PATHS_WITHIN;
}

enum path_verdict blame_paths(struct arena *a, struct manifest_lines *before, struct manifest_lines *after,
                              const struct authority *ceiling, const struct diff_context *context) {
    struct table_comparison t = {
        NULL, a, &context->setting.anchors, .before.lines = before, .after.lines = after, .budget = BUDGET
    };
    const struct diff_context text = { .setting.resolver =
                                           before ? suppose_text_host(a, context->setting.resolver) : NULL };
    t.is_by_text = true;
    enum path_verdict verdict = context->is_text_settled ? PATHS_WITHIN : compare(t, ceiling, &text);
    t.is_by_text = false;
    if (before && !manifest_lines_change_paths(before) && !manifest_lines_change_paths(after))
        return PATHS_WITHIN; /* only `is_live` was wanted */
    if (verdict == PATHS_UNKNOWN || (!before && !ceiling))
        return verdict;
    enum path_verdict here = compare(t, ceiling, context);
    verdict = MAX(verdict, here);
    if (verdict == PATHS_UNKNOWN || !context->old_folder)
        return verdict;
    /* Once more in the old version's folder, where a deny of a host path can hide part of the payload. */
    struct diff_context in_place = *context;
    in_place.setting.payload = context->old_folder;
    here = compare(t, ceiling, &in_place);
    return MAX(verdict, here);
}
