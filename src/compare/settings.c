#include "compare/settings.h"

#include <inttypes.h>

static void format_count(struct buf *out, uint64_t count) {
    buf_printf(out, "%" PRIu64, count);
}

static void format_thousandths(struct buf *out, uint64_t value) {
    buf_printf(out, "%" PRIu64 ".%03" PRIu64, value / 1000, value % 1000);
    while (out->data[out->len - 1] == '0')
        buf_truncate(out, out->len - 1);
    buf_truncate(out, out->len - (out->data[out->len - 1] == '.'));
}

static void format_duration(struct buf *out, uint64_t ms) {
    format_thousandths(out, ms);
    buf_puts(out, "s");
}

static const struct limit {
    const char *key;
    size_t offset;
    void (*format)(struct buf *out, uint64_t value);
} limits[] = {
    { "memory", offsetof(struct resources, memory_bytes), size_format },
    { "processes", offsetof(struct resources, processes), format_count },
    { "open_files", offsetof(struct resources, open_files), format_count },
    { "cpu", offsetof(struct resources, cpu_millicores), format_thousandths },
    { "timeout", offsetof(struct resources, timeout_ms), format_duration },
};

static const struct safeguard {
    const char *key;
    size_t offset;
} safeguards[] = {
    { "signed", offsetof(struct manifest, update.signed_by_same) },
    { "rollback", offsetof(struct manifest, update.rollback) },
    { "confirm_expansion", offsetof(struct manifest, update.confirm_expansion) },
};

static uint64_t limit_of(const struct manifest *manifest, const struct limit *limit) {
    return *(const uint64_t *)((const char *)&manifest->resources + limit->offset);
}

static bool is_kept(const struct manifest *manifest, const struct safeguard *safeguard) {
    return *(const bool *)((const char *)manifest + safeguard->offset);
}

static const char *limit_text(struct arena *a, const struct limit *limit, uint64_t value) {
    AUTO_BUF struct buf text = { 0 };
    limit->format(&text, value);
    return arena_printf(a, "resources.%s = %s", limit->key, buf_text(&text));
}

static const char *safeguard_text(struct arena *a, const struct safeguard *safeguard, bool kept) {
    return arena_printf(a, "update.%s = %s", safeguard->key, kept ? "true" : "false");
}

static struct change limit_change(struct arena *a, const struct limit *limit, uint64_t old, uint64_t new) {
    bool expands = old && (!new || new > old);
    return (struct change){ .kind = !old  ? CHANGE_ADDED
                                    : new ? CHANGE_MODIFIED
                                          : CHANGE_REMOVED,
                            .topic = TOPIC_LIMIT,
                            .severity = expands ? SEVERITY_MEDIUM : SEVERITY_LOW,
                            .rule = limit_text(a, limit, new ? new : old),
                            .was = old &&new ? limit_text(a, limit, old) : NULL,
                            .expands = expands };
}

void settings_compare(struct arena *a, const struct manifest *before, const struct manifest *after,
                      struct diff *out) {
    for (const struct limit *limit = limits; limit < limits + COUNT(limits); limit++)
        if (limit_of(before, limit) != limit_of(after, limit))
            VEC_PUSH(a, &out->changes,
                     limit_change(a, limit, limit_of(before, limit), limit_of(after, limit)));
    for (const struct safeguard *guard = safeguards; guard < safeguards + COUNT(safeguards); guard++) {
        bool kept = is_kept(after, guard);
        if (kept != is_kept(before, guard))
            VEC_PUSH(a, &out->changes,
                     (struct change){ CHANGE_MODIFIED, TOPIC_UPDATE, kept ? SEVERITY_LOW : SEVERITY_HIGH,
                                      safeguard_text(a, guard, kept), safeguard_text(a, guard, !kept),
                                      .expands = !kept });
    }
}

void settings_format(struct buf *out, const struct manifest *manifest) {
    AUTO_ARENA struct arena scratch = { 0 };
    for (const struct limit *limit = limits; limit < limits + COUNT(limits); limit++)
        if (limit_of(manifest, limit))
            buf_printf(out, "%s\n", limit_text(&scratch, limit, limit_of(manifest, limit)));
    for (const struct safeguard *guard = safeguards; guard < safeguards + COUNT(safeguards); guard++)
        if (!is_kept(manifest, guard))
            buf_printf(out, "%s\n", safeguard_text(&scratch, guard, false));
}
