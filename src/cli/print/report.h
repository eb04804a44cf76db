/* Parts that several commands' reports share. Text is escaped for a terminal. */
#pragma once

#include "base/buf.h"
#include "base/json.h"
#include "policy/manifest.h"
#include "policy/severity.h"

/* Appends the severity's name, aligned to the right of a column, and in colour if that suits `fd`. */
void report_severity(struct buf *out, int fd, enum severity severity);

/* One indented line for each rule: those that allow, gravest first and with their severity, then those that
 * deny. There is no heading. It is in colour if that suits `fd`. */
void report_authority(struct buf *out, int fd, const struct manifest *manifest,
                      const struct anchors *anchors);

/* {"severity": HIGHEST, "allow": [{"rule", "severity"}], "deny": [{"rule"}]}, in the manifest's order. */
json_t *report_authority_json(const struct manifest *manifest, const struct anchors *anchors);

/* Such as "512 B" or "1.5 MiB". */
NEVER_NULL char *report_size(struct arena *a, uint64_t bytes);

/* Writes to stdout, and empties `text`. */
void report_print(struct buf *text);
