#include "cli/cross/plan_cross.h"

#include "base/text.h"

const char *plan_cross_status(struct arena *a, const struct cross *cross) {
    return arena_printf(a, "Compiled for %s, not run. Ambit runs programs only on Linux.",
                        cross->system->name);
}

static const char *enforcer_of(const struct cross *cross, enum resource resource) {
    return cross->is_unenforced[resource] ? NULL : cross->system->limits[resource].carrier;
}

static json_t *describe_limits(struct arena *a, const struct cross *cross) {
    json_t *list = json_array();
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
        if (cross->limits[resource])
            json_array_append_new(list,
                                  json_pack("{s:s, s:s, s:s?}", "name", resource_name(resource), "limit",
                                            resource_text(a, resource, cross->limits[resource]),
                                            "enforced_by", enforcer_of(cross, resource)));
    return list;
}

static string_vec variables_of(struct arena *a, const struct cross *cross) {
    string_vec names = { 0 };
    VEC_FOR (assignment, &cross->plan->envp)
        VEC_PUSH(a, &names, arena_strndup(a, *assignment, strcspn(*assignment, "=")));
    return names;
}

json_t *plan_cross_json(struct arena *a, const char *target, const struct cross *cross) {
    const struct plan *plan = cross->plan;
    const string_vec variables = variables_of(a, cross);
    return json_pack("{s:s, s:b, s:s, s:s, s:s, s:o, s:o, s:o, s:o, s:{s:o, s:o}, s:o, s:o}", "target",
                     target, "runs", false, "status", plan_cross_status(a, cross), "name",
                     plan->manifest->name.text, "version", plan->manifest->version.text, "cmd",
                     json_text(plan->cmd), "argv", json_texts(&plan->argv), "cwd", json_text(plan->cwd),
                     "environment", json_texts(&variables), "rules", "allow",
                     rules_json(a, &cross->authority.allow), "deny", rules_json(a, &cross->authority.deny),
                     "limits", describe_limits(a, cross), "notes", json_texts(&cross->notes));
}

void plan_print_head(struct arena *a, struct buf *out, const struct cross *cross) {
    const struct plan *plan = cross->plan;
    const string_vec variables = variables_of(a, cross);
    buf_printf(out, "%s\n\nProgram:    ", plan_cross_status(a, cross));
    VEC_FOR (word, &plan->argv)
        text_printf(out, " %s", *word);
    buf_puts(out, "\n");
    text_printf(out, "Starts in:   %s\n", plan->cwd);
    buf_puts(out, variables.len ? "Environment:" : "Environment: none set");
    VEC_FOR (name, &variables)
        text_printf(out, " %s", *name);
    buf_puts(out, "\n");
}

void plan_print_rules(struct arena *a, struct buf *out, const char *indent, const struct authority *rules) {
    VEC_FOR (rule, &rules->allow)
        text_printf(out, "%sallow %s\n", indent, rule_text(a, rule));
    VEC_FOR (rule, &rules->deny)
        text_printf(out, "%sdeny  %s\n", indent, rule_text(a, rule));
}

void plan_print_tail(struct arena *a, struct buf *out, const char *margin, const struct cross *cross) {
    bool is_first = true;
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++) {
        const char *enforcer = enforcer_of(cross, resource);
        if (!cross->limits[resource])
            continue;
        if (is_first)
            buf_printf(out, "\n%sLimits:\n", margin);
        is_first = false;
        buf_printf(out, "%s  %-11s %-12s %s\n", margin, resource_name(resource),
                   resource_text(a, resource, cross->limits[resource]), enforcer ? enforcer : "NOT ENFORCED");
    }
    buf_printf(out, "\n%sNotes:\n", margin);
    VEC_FOR (note, &cross->notes)
        text_printf(out, "%s  %s\n", margin, *note);
}
