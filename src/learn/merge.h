/* Adds learned rules to a manifest that someone has written. */
#pragma once

#include "learn/draft.h"

/* Appends to `out` the old text with the draft's rules that it neither allows nor denies. Every old byte
 * stays, in order. "~" and "$PWD" are compared as they stand for this process. `label` is for errors. */
MUST_USE int merge_manifest(struct arena *a, const char *label, const char *old_text, size_t len,
                            const struct draft *draft, struct buf *out, struct err *e);
