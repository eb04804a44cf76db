/* The parts of a manifest, other than rules, that consent is about: [resources] and [update]. */
#pragma once

#include "compare/diff.h"

/* Appends to out->changes. */
void settings_compare(struct arena *a, const struct manifest *before, const struct manifest *after,
                      struct diff *out);

/* A line "KEY = VALUE" for each that is not at its default. */
void settings_format(struct buf *out, const struct manifest *manifest);
