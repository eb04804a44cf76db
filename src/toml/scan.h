/* The parser's position in prepared text (toml/source.h), and its tokens. Private to this folder. The text's
 * only NUL is at its end, so a look ahead that stops at the first mismatch stays in bounds. */
#pragma once

#include "toml/toml.h"

#define SCAN_DIGITS "0123456789"
#define SCAN_BARE "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_-" SCAN_DIGITS

struct scan {
    struct arena *arena;
    const char *label;
    const char *at;
    const char *counted; /* how far lines and columns have been counted; never past `at` */
    struct toml_place counted_place;
};

struct toml_place scan_place(struct scan *s);
bool scan_take(struct scan *s, const char *literal);
void scan_spaces(struct scan *s);
void scan_comment(struct scan *s); /* spaces and a comment, up to the line's end */
void scan_blank(struct scan *s);   /* spaces, comments and line ends */

/* Each of these returns -1. The first locates a filled error at the current position. */
int scan_fail(struct scan *s, struct err *e);
int scan_expected(struct scan *s, const char *what, const char *hint, struct err *e); /* hint may be NULL */

/* At a quote. A key may not span lines. */
MUST_USE int scan_string(struct scan *s, bool is_key, struct toml_string *out, struct err *e);

/* A number, boolean, date or time. */
MUST_USE int scan_scalar(struct scan *s, struct toml_value *out, struct err *e);

/* Reads a date or time, if the text starts like one. Returns 1 if it did, and 0 if it is something else. */
MUST_USE int scan_datetime(struct scan *s, struct toml_value *out, struct err *e);
