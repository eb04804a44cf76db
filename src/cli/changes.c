#include "cli/changes.h"

#include "base/text.h"
#include "capsule/digest.h"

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

/* A mark goes only where the heading would mislead. */
static const char *remark_on(const struct change *change) {
    bool is_grant = change->kind == CHANGE_ADDED && text_after(change->rule, "allow ");
    if (is_grant)
        return change->expands ? "" : "  (nothing new)";
    return change->expands ? "  (expands)" : "";
}

void changes_print(struct buf *out, const struct diff *diff) {
    buf_puts(out, diff->changes.len ? "Authority changes detected:\n" : "No authority changes.\n");
    VEC_FOR (change, &diff->changes) {
        if (change == diff->changes.items || change->kind != change[-1].kind ||
            change->topic != change[-1].topic)
            buf_printf(out, "\n%s %s:\n", kinds[change->kind].heading, topics[change->topic].heading);
        text_printf(out, "%10s  %s%s\n", severity_name(change->severity), change->rule, remark_on(change));
        if (change->was)
            text_printf(out, "%10s  %s\n", "was", change->was);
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
        json_array_append_new(changes,
                              json_pack("{ss ss ss so so sb}", "kind", kinds[change->kind].name, "topic",
                                        topics[change->topic].name, "severity",
                                        severity_name(change->severity), "rule", json_text(change->rule),
                                        "was", json_text(change->was), "expands", change->expands));
    return changes;
}

const char *changes_permission_hash(struct arena *a, const struct manifest *manifest) {
    const char *text = diff_permission_text(a, manifest);
    struct digest digest = digest_of(text, strlen(text));
    return digest_text(a, &digest);
}
