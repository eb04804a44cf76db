/* A diff, as people and programs read it. */
#pragma once

#include "base/json.h"
#include "compare/diff.h"

/* The changes under their headings, then the warnings, escaped for a terminal. It ends in an empty line, and
 * is in colour if that suits `fd`. */
void changes_print(struct buf *out, int fd, const struct diff *diff);

/* [{"kind", "topic", "severity", "rule", "was", "expands", "gain"}] */
json_t *changes_json(const struct diff *diff);
