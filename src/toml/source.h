/* Text as people save it: encodings, line ends, and what word processors do to punctuation. Private to this
 * folder. */
#pragma once

#include "toml/toml.h"

/* Copies a file into `a` as UTF-8 with no byte-order mark, no control character but tab and LF, and a NUL
 * at the end. Returns NULL for a file that cannot be TOML. */
MUST_USE const char *source_prepare(struct arena *a, const char *label, const char *bytes, size_t len,
                                    struct err *e);

/* Where `to` is, given that `from` is at `place`. */
struct toml_place source_advance(struct toml_place place, const char *from, const char *to);

/* Prepends "LABEL:LINE:COLUMN: " and returns -1. */
int source_locate(const char *label, struct toml_place place, struct err *e);

/* If the text has a character that passes for ASCII or for nothing, says so in the hint and returns true. */
bool source_hint_lookalike(const char *text, size_t len, struct err *e);
