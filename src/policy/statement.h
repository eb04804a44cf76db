/* A manifest's rules in canonical form: sorted by their text, and without repeats. */
#pragma once

#include "policy/manifest.h"
#include "policy/severity.h"

struct line {
    const char *text;        /* "allow RULE", "deny RULE" or "entry.KEY = VALUE" */
    const struct rule *rule; /* borrowed; NULL for a line of [entry] */
    bool is_deny;

    /* What a comparison finds out. */
    struct line *twin;   /* the same line in the other version */
    struct line *cut_by; /* a deny that takes from this allow rule alone */
    bool expands;
    enum severity severity; /* if it expands */
};

enum { ENTRY_CMD, ENTRY_ROOT, ENTRY_CWD, ENTRY_LINES };

struct statement {
    const struct manifest *manifest; /* borrowed. Its entry may be zeroed, and then has no lines */
    VEC(struct line) rules;
    struct line entry[ENTRY_LINES];
};

NEVER_NULL struct statement *statement_of(struct arena *a, const struct manifest *manifest);

/* Sets the twins. */
void statement_match(struct statement *before, struct statement *after);
