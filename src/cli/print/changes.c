#include "cli/print/changes.h"

#include "base/color.h"
#include "base/text.h"
#include "cli/print/report.h"

static const struct {
    const char *name, *heading;
} kinds[] = {
    [CHANGE_ADDED] = { "added", "Added" },
    [CHANGE_MODIFIED] = { "modified", "Modified" },
    [CHANGE_REMOVED] = { "removed", "Removed" },
}, topics[] = {
    [TOPIC_PERMISSION] = { "permission", "permissions" },
    [TOPIC_PREOPEN] = { "preopen", "preopens" },
    [TOPIC_VISIBILITY] = { "visibility", "scheme visibility" },
    [TOPIC_LIMIT] = { "limit", "limits" },
    [TOPIC_UPDATE] = { "update", "update policy" },
    [TOPIC_ENTRY] = { "entry", "entry" },
};

/* A reader expects an added allow rule to expand the authority, and any other change not to. So only the
 * exceptions get a remark. */
static const char *remark_on(const struct change *change) {
    bool is_grant = change->kind == CHANGE_ADDED && text_after(change->rule, "allow ");
    if (is_grant)
        return change->expands ? "" : "  (nothing new)";
    return change->expands ? "  (expands)" : "";
}

void changes_print(struct buf *out, int fd, const struct diff *diff) {
    static const enum color colors[] = {
        [CHANGE_ADDED] = COLOR_GOOD, [CHANGE_MODIFIED] = COLOR_WARNING, [CHANGE_REMOVED] = COLOR_BAD
    };
    buf_puts(out, diff->changes.len ? "Authority changes detected:\n" : "No authority changes.\n");
    VEC_FOR (change, &diff->changes) {
        if (change == diff->changes.items || change->kind != change[-1].kind ||
            change->topic != change[-1].topic || change->is_deny != change[-1].is_deny) {
            buf_puts(out, "\n");
            color_printf(out, fd, colors[change->kind], "%s %s:", kinds[change->kind].heading,
                         change->is_deny ? "denies" : topics[change->topic].heading);
            buf_puts(out, "\n");
        }
        report_severity(out, fd, change->severity);
        text_printf(out, "  %s%s\n", change->rule, remark_on(change));
        if (change->was)
            text_printf(out, "%10s  %s\n", "was", change->was);
        if (change->gain)
            text_printf(out, "%10s  %s\n", "can now", change->gain);
    }
    if (diff->warnings.len)
        buf_puts(out, "\nWarnings:\n");
    VEC_FOR (warning, &diff->warnings)
        text_printf(out, "  %s\n", *warning);
    buf_puts(out, "\n");
}

json_t *changes_json(const struct diff *diff) {
    json_t *changes = json_array();
    VEC_FOR (change, &diff->changes)
        json_array_append_new(
            changes, json_pack("{ss ss ss so so sb so}", "kind", kinds[change->kind].name, "topic",
                               topics[change->topic].name, "severity", severity_name(change->severity),
                               "rule", json_text(change->rule), "was", json_text(change->was), "expands",
                               change->expands, "gain", json_text(change->gain)));
    return changes;
}
