/* The words of a rule, and their quoting. Private to the rule parser. */
#pragma once

#include "base/buf.h"
#include "base/err.h"

/* A shell would expand these. Ambit does not, so it takes them in a path only between quotes. */
#define TOKEN_GLOB_MARKS "?[{"

struct token {
    const char *text; /* with quotes and escapes undone; NULL at the end of the rule */
    bool quoted;
    size_t stars;      /* how many were not escaped */
    size_t first_star; /* the index of the first of those */
};

/* Reads the word at *rest and steps over it. Quotes go around a whole word, or around all after its "=". */
MUST_USE int token_next(struct arena *a, const char **rest, struct token *out, struct err *e);

/* Appends `anchor` and a normal path so that they read back literally, then the stars if it is a tree. */
void token_format_path(struct buf *out, const char *anchor, const char *path, bool tree);

/* Says that `typed` is no known `what`, and hints at the nearest of `known`, or else lists them. */
MUST_USE int token_unknown(const char *what, const char *typed, const string_vec *known, struct err *e);
