/* Finds what a new version gains, and marks the lines of either version that are the cause. */
#pragma once

#include "compare/diff.h"
#include "compare/manifest_lines.h"

/* Call manifest_lines_match() first. With `is_first`, there is no old version: `before` is empty, and is not
 * even credited with what every program gets by default. */
void blame_lines(struct arena *a, struct manifest_lines *before, struct manifest_lines *after, bool is_first,
                 const struct diff_context *context, string_vec *warnings);
