/* Text: comparing, decoding UTF-8, suggesting spellings, and showing untrusted text safely. */
#pragma once

#include <string.h>

#include "base/buf.h"

static inline bool text_equal(const char *a, const char *b) {
    return strcmp(a, b) == 0;
}

/* What follows `prefix` in `text`, or NULL if it starts otherwise. */
static inline const char *text_after(const char *text, const char *prefix) {
    size_t len = strlen(prefix);
    return strncmp(text, prefix, len) == 0 ? text + len : NULL;
}

bool text_ends_with(const char *text, const char *suffix);
void text_sort(string_vec *texts); /* in byte order */

/* Decodes one Unicode scalar value and returns its length in bytes, or 0 if the bytes are not UTF-8. */
size_t text_decode(const char *bytes, size_t len, uint32_t *code_point);

/* Appends `text` with control, bidirectional and invisible characters, and bytes that are not UTF-8, shown as
 * \xNN or \u{NNNN}. Newlines are escaped too, so untrusted text cannot forge a line. */
void text_escape(struct buf *out, const char *text);

/* Formats, then escapes the whole. Only newlines that end `format` itself are kept. */
void text_printf(struct buf *out, const char *format, ...) PRINTF(2, 3);

/* Finds the known word that `typed` most likely meant: offer each in turn, then read `best`. */
struct text_guess {
    const char *typed;
    const char *best; /* the nearest word offered; NULL before the first */
    size_t distance;  /* edits between the two, ignoring case */
};
void text_guess_offer(struct text_guess *guess, const char *known);
bool text_guess_is_close(const struct text_guess *guess); /* near enough to be a slip of the hand */
