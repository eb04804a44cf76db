/* A manifest's rules in canonical form: sorted by their text, and without repeats. */
#pragma once

#include "policy/manifest.h"
#include "policy/severity.h"

struct line {
    const char *text;        /* "allow RULE", "deny RULE" or "entry.KEY = VALUE" */
    const struct rule *rule; /* borrowed; NULL for a line of [entry] */
    bool is_deny;

    /* What a comparison finds out. */
    struct line *twin; /* the same line in the other version */
    bool is_live;      /* an allow rule of which the denies leave something */
    bool expands;
    enum severity severity; /* if it expands */
    const char *gain;       /* one thing that it permits anew, if its words do not show that; or NULL */
};

enum { ENTRY_CMD, ENTRY_ROOT, ENTRY_CWD, ENTRY_LINES };

struct manifest_lines {
    const struct manifest *manifest; /* borrowed. Its entry may be zeroed, and then has no lines */
    VEC(struct line) rules;
    struct line entry[ENTRY_LINES];
};

NEVER_NULL struct manifest_lines *manifest_lines_of(struct arena *a, const struct manifest *manifest);

/* Sets the twins. */
void manifest_lines_match(struct manifest_lines *before, struct manifest_lines *after);

/* Has it a line without a twin on which its table of paths depends? */
bool manifest_lines_change_paths(const struct manifest_lines *lines);

/* Marks a line as a cause of an expansion. */
void line_mark_expanding(struct line *line, enum severity severity);
