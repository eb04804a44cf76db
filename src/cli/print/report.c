#include "cli/print/report.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/color.h"
#include "base/text.h"

void report_severity(struct buf *out, int fd, enum severity severity) {
    static const enum color colors[] = {
        [SEVERITY_LOW] = COLOR_NOTE,
        [SEVERITY_MEDIUM] = COLOR_WARNING,
        [SEVERITY_HIGH] = COLOR_BAD,
        [SEVERITY_CRITICAL] = COLOR_GRAVE,
    };
    color_printf(out, fd, colors[severity], "%10s", severity_name(severity));
}

void report_authority(struct buf *out, int fd, const struct manifest *manifest,
                      const struct anchors *anchors) {
    AUTO_ARENA struct arena a = { 0 };
    struct buf by_severity[SEVERITY_CRITICAL + 1] = { 0 };
    VEC_FOR (rule, &manifest->authority.allow) {
        enum severity severity = severity_of_rule(rule, anchors);
        report_severity(&by_severity[severity], fd, severity);
        text_printf(&by_severity[severity], "  allow %s\n", rule_text(&a, rule));
    }
    for (size_t i = COUNT(by_severity); i-- > 0;) {
        buf_puts(out, buf_text(&by_severity[i]));
        buf_done(&by_severity[i]);
    }
    if (manifest->authority.allow.len == 0)
        buf_puts(out, "  nothing beyond its own files\n");
    VEC_FOR (rule, &manifest->authority.deny)
        text_printf(out, "%10s  deny %s\n", "", rule_text(&a, rule));
}

json_t *report_authority_json(const struct manifest *manifest, const struct anchors *anchors) {
    AUTO_ARENA struct arena a = { 0 };
    json_t *allow = json_array();
    json_t *deny = json_array();
    VEC_FOR (rule, &manifest->authority.allow)
        json_array_append_new(allow, json_pack("{so ss}", "rule", json_text(rule_text(&a, rule)), "severity",
                                               severity_name(severity_of_rule(rule, anchors))));
    VEC_FOR (rule, &manifest->authority.deny)
        json_array_append_new(deny, json_pack("{so}", "rule", json_text(rule_text(&a, rule))));
    const char *highest = severity_name(severity_of_authority(&manifest->authority, anchors));
    return json_pack("{ss so so}", "severity", highest, "allow", allow, "deny", deny);
}

char *report_size(struct arena *a, uint64_t bytes) {
    static const char *const units[] = { "B", "KiB", "MiB", "GiB", "TiB" };
    size_t unit = 0;
    uint64_t scale = 1;
    for (; unit + 1 < COUNT(units) && bytes / scale >= KIB; unit++)
        scale *= KIB;
    if (bytes % scale == 0)
        return arena_printf(a, "%" PRIu64 " %s", bytes / scale, units[unit]);
    return arena_printf(a, "%.1f %s", (double)bytes / (double)scale, units[unit]);
}

void report_print(struct buf *text) {
    (void)fputs(buf_text(text), stdout); /* main() checks the stream */
    buf_truncate(text, 0);
}
