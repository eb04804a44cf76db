/* Finds what a new version's table reaches and the old one's does not, and marks the lines that are the
 * cause. */
#pragma once

#include "compare/diff.h"
#include "compare/manifest_lines.h"

enum path_verdict { PATHS_WITHIN, PATHS_GAIN, PATHS_UNKNOWN };

/* Call manifest_lines_match() first. `before` is NULL for a first version. What `ceiling` permits does not
 * count as a gain; it may be NULL. Sets `is_live` in the lines about paths. */
enum path_verdict blame_paths(struct arena *a, struct manifest_lines *before, struct manifest_lines *after,
                              const struct authority *ceiling, const struct diff_context *context);
