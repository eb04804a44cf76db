#include "compare/diff.h"

#include <sys/param.h>

#include "base/path.h"
#include "base/text.h"
#include "compare/blame.h"
#include "compare/blame_paths.h"
#include "compare/gain.h"
#include "compare/settings.h"
#include "policy/visibility.h"

struct comparison {
    struct arena *arena;
    const struct anchors *anchors;
    struct manifest_lines *before, *after;
    struct diff *out;
    struct change gravest[SCHEME_COUNT]; /* the gravest expansion of each scheme, if any */
};

/* A line that only one version has. Two with the same subject are shown as one modification. */
struct loose_line {
    const char *subject;
    const struct line *line;
};

typedef VEC(struct loose_line) loose_vec;

static const char *subject_of(struct arena *a, const struct line *line) {
    const struct rule *rule = line->rule;
    struct rule bare = {
        rule->scheme, rule->actions, rule->path, rule->word, rule->endpoint, .url = rule->url
    };
    if (rule->scheme == SCHEME_HTTP || rule->actions & (ACTION_READ | ACTION_WRITE))
        bare.actions = rule->scheme == SCHEME_HTTP ? METHOD_GET : ACTION_READ;
    return arena_printf(a, "%d %s", line->is_deny, rule_text(a, &bare));
}

static int by_subject(const void *left, const void *right) {
    const struct loose_line *a = left;
    const struct loose_line *b = right;
    int order = strcmp(a->subject, b->subject);
    return order ? order : strcmp(a->line->text, b->line->text);
}

static loose_vec loose_lines(struct arena *a, const struct manifest_lines *lines) {
    loose_vec loose = { 0 };
    VEC_FOR (line, &lines->rules)
        if (!line->twin)
            VEC_PUSH(a, &loose, (struct loose_line){ subject_of(a, line), line });
    if (loose.len > 1)
        qsort(loose.items, loose.len, sizeof *loose.items, by_subject);
    return loose;
}

static enum change_topic topic_of(const struct line *line) {
    return !line->rule ? TOPIC_ENTRY : line->rule->at.text ? TOPIC_PREOPEN : TOPIC_PERMISSION;
}

/* `shown` is the line as it is now, or as it was until removed. `was` may be NULL. */
static void add_change(struct comparison *c, enum change_kind kind, const struct line *shown,
                       const struct line *was) {
    struct change change = {
        .kind = kind, .topic = topic_of(shown), .rule = shown->text, .is_deny = shown->is_deny
    };
    if (was) {
        change.topic = MAX(change.topic, topic_of(was));
        change.was = shown->twin ? NULL : was->text;
    }
    const struct line *const lines[] = { shown, was };
    for (size_t i = 0; i < COUNT(lines); i++) {
        if (lines[i] && lines[i]->expands) {
            change.expands = true;
            change.severity = MAX(change.severity, lines[i]->severity);
            change.gain = change.gain ? change.gain : lines[i]->gain;
        }
    }
    if (shown->rule && !change.expands && !shown->is_deny)
        change.severity = severity_of_rule(shown->rule, c->anchors);
    struct change *gravest = shown->rule ? &c->gravest[shown->rule->scheme] : NULL;
    if (gravest && change.expands && change.severity >= gravest->severity)
        *gravest = change;
    VEC_PUSH(c->arena, &c->out->changes, change);
}

static void list_rules(struct comparison *c) {
    loose_vec old = loose_lines(c->arena, c->before);
    loose_vec new = loose_lines(c->arena, c->after);
    for (size_t i = 0, k = 0; i < old.len || k < new.len;) {
        int order = i == old.len ? 1 : k == new.len ? -1 : strcmp(old.items[i].subject, new.items[k].subject);
        if (order < 0)
            add_change(c, CHANGE_REMOVED, old.items[i++].line, NULL);
        else if (order > 0)
            add_change(c, CHANGE_ADDED, new.items[k++].line, NULL);
        else
            add_change(c, CHANGE_MODIFIED, new.items[k++].line, old.items[i++].line);
    }
    /* A line with unchanged text can still expand, because the rules around it have changed. */
    VEC_FOR (line, &c->after->rules)
        if (line->twin && (line->expands || line->twin->expands))
            add_change(c, CHANGE_MODIFIED, line, line->twin);
}

static void list_entry(struct comparison *c) {
    for (size_t i = 0; i < ENTRY_LINES; i++)
        if (c->after->entry[i].text && c->before->entry[i].text && !c->after->entry[i].twin)
            add_change(c, CHANGE_MODIFIED, &c->after->entry[i], &c->before->entry[i]);
}

static const char *visibility_text(struct arena *a, enum scheme scheme, enum visibility visibility) {
    return arena_printf(a, "scheme %s = %s", scheme_name(scheme), visibility_name(visibility));
}

/* Visibility only summarises a scheme's rules, so a change in it is an expansion only if one of those rules
 * expands. */
static void list_visibility(struct comparison *c) {
    for (enum scheme scheme = 0; scheme < SCHEME_COUNT; scheme++) {
        enum visibility old = visibility_of(&c->before->manifest->authority, scheme);
        enum visibility new = visibility_of(&c->after->manifest->authority, scheme);
        bool expands = new > old && c->gravest[scheme].expands;
        if (old != new)
            VEC_PUSH(c->arena, &c->out->changes,
                     (struct change){ CHANGE_MODIFIED, TOPIC_VISIBILITY,
                                      expands ? c->gravest[scheme].severity : SEVERITY_LOW,
                                      visibility_text(c->arena, scheme, new),
                                      visibility_text(c->arena, scheme, old), .expands = expands });
    }
}

static int by_report_order(const void *left, const void *right) {
    const struct change *a = left;
    const struct change *b = right;
    int order = (int)a->topic - (int)b->topic;
    order = order ? order : (int)a->kind - (int)b->kind;
    order = order ? order : (int)a->is_deny - (int)b->is_deny;
    order = order ? order : (int)b->severity - (int)a->severity;
    return order ? order : strcmp(a->rule, b->rule);
}

static bool is_unchanged(const struct manifest_lines *lines) {
    VEC_FOR (line, &lines->rules)
        if (!line->twin)
            return false;
    for (size_t i = 0; i < ENTRY_LINES; i++)
        if (lines->entry[i].text && !lines->entry[i].twin)
            return false;
    return true;
}

void diff_manifests(struct arena *a, const struct manifest *before, const struct manifest *after,
                    const struct diff_context *context, struct diff *out) {
    static const struct manifest nothing = { 0 };
    *out = (struct diff){ 0 };
    struct comparison c = { a, &context->setting.anchors, manifest_lines_of(a, before ? before : &nothing),
                            manifest_lines_of(a, after), .out = out };
    manifest_lines_match(c.before, c.after);
    out->changes_paths = manifest_lines_change_paths(c.before) || manifest_lines_change_paths(c.after);
    if (!is_unchanged(c.before) || !is_unchanged(c.after))
        blame_lines(a, c.before, c.after, !before, context, &out->warnings);
    list_rules(&c);
    if (before) {
        list_entry(&c);
        list_visibility(&c);
        settings_compare(a, before, after, out);
    }
    if (out->changes.len > 1)
        qsort(out->changes.items, out->changes.len, sizeof *out->changes.items, by_report_order);
    VEC_FOR (change, &out->changes) {
        out->expands |= change->expands;
        out->gravest = change->expands ? MAX(out->gravest, change->severity) : out->gravest;
    }
}

bool diff_update_stays_within(const struct manifest *before, const struct manifest *after,
                              const struct authority *ceiling, const struct diff_context *context) {
    AUTO_ARENA struct arena a = { 0 };
    const struct manifest roof = { .authority = *ceiling };
    const struct manifest *const manifests[] = { after, &roof, before };
    size_t count = before ? 3 : 2;
    struct manifest_lines *lines[COUNT(manifests)] = { 0 };
    struct manifest_regions regions[COUNT(manifests)];
    for (size_t i = 0; i < count; i++)
        lines[i] = manifest_lines_of(&a, manifests[i]);
    if (before)
        manifest_lines_match(lines[2], lines[0]);
    for (size_t i = 0; i < count; i++) {
        regions[i] = manifest_regions_of(&a, lines[i], i > 0);
        for (size_t k = 0; k < count; k++)
            manifest_regions_add_defaults(&regions[i], lines[k]);
    }
    struct gain *gain = gain_new(&a, &regions[0], &regions[1], count - 1);
    VEC_FOR (grant, &regions[0].grants)
        if (gain_by_grant(gain, *grant))
            return false;
    return !gain_gave_up(gain) && blame_paths(&a, lines[2], lines[0], ceiling, context) == PATHS_WITHIN;
}

static rule_vec with_paths_of(struct arena *a, const rule_vec *rules, const rule_vec *others) {
    rule_vec mixed = { 0 };
    VEC_FOR (rule, rules)
        if (!rule_shapes_table(rule))
            VEC_PUSH(a, &mixed, *rule);
    VEC_FOR (rule, others)
        if (rule_shapes_table(rule))
            VEC_PUSH(a, &mixed, *rule);
    return mixed;
}

struct manifest diff_with_paths_of(struct arena *a, const struct manifest *manifest,
                                   const struct manifest *other) {
    struct manifest mixed = *manifest;
    mixed.entry = other->entry;
    mixed.authority =
        (struct authority){ with_paths_of(a, &manifest->authority.allow, &other->authority.allow),
                            with_paths_of(a, &manifest->authority.deny, &other->authority.deny) };
    return mixed;
}

static bool depends_on_cmd(const struct line *line) {
    return line->rule->scheme == SCHEME_PROCESS && (line->rule->word || line->is_deny);
}

static bool depends_on_root(const struct line *line, const char *root) {
    const struct rule *rule = line->rule;
    if (rule->scheme == SCHEME_PROCESS)
        return true;
    return rule->scheme == SCHEME_FILE && line->is_deny &&
           (rule->path.anchor != ANCHOR_ROOT || path_within(rule->path.text, root));
}

const char *diff_permission_text(struct arena *a, const struct manifest *manifest) {
    AUTO_BUF struct buf out = { 0 };
    const struct manifest_lines *lines = manifest_lines_of(a, manifest);
    const char *root = manifest->entry.root.text;
    bool matters[ENTRY_LINES] = { 0 };
    VEC_FOR (line, &lines->rules) {
        buf_printf(&out, "%s\n", line->text);
        matters[ENTRY_CMD] |= depends_on_cmd(line);
        matters[ENTRY_ROOT] |= root && depends_on_root(line, root);
    }
    for (size_t i = 0; i < ENTRY_LINES; i++)
        if (matters[i] && lines->entry[i].text)
            buf_printf(&out, "%s\n", lines->entry[i].text);
    settings_format(&out, manifest);
    return arena_strdup(a, buf_text(&out));
}
