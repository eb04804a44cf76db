/* Finds what a new version gains, and marks the lines of either version that are the cause. */
#pragma once

#include "compare/diff.h"
#include "compare/manifest_lines.h"

/* The statements have been matched. With `is_first`, `before` is empty and has not even the defaults. */
void blame_lines(struct arena *a, struct manifest_lines *before, struct manifest_lines *after, bool is_first,
                 const struct diff_context *context, string_vec *warnings);
