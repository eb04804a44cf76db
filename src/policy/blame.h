/* Finds what a new version gains, and marks the lines of either version that are the cause. */
#pragma once

#include "policy/statement.h"

/* The statements have been matched. With `is_first`, `before` is empty and has not even the defaults. */
void blame_lines(struct arena *a, struct statement *before, struct statement *after, bool is_first,
                 const struct anchors *anchors, string_vec *warnings);

/* The entry program may always be executed. Is it now one that a deny used to keep from running? */
bool blame_entry_escapes(const struct manifest *before, const struct manifest *after);
