/* A manifest's rules in canonical form: sorted by their text, and without repeats. */
#pragma once

#include "policy/manifest.h"
#include "policy/severity.h"

struct line {
    const char *text;        /* "allow RULE", "deny RULE" or "entry.KEY = VALUE" */
    const struct rule *rule; /* borrowed; NULL for a line of [entry] */
    bool is_deny;

    /* What a comparison finds out. */
    struct line *twin; /* the line with the same text in the other version, or NULL */
    bool is_live;      /* an allow rule that the denies do not wholly cancel */
    bool expands;
    enum severity severity; /* if it expands */
    const char *gain;       /* an example of what it newly permits, if its text does not show that; or NULL */
};

enum { ENTRY_CMD, ENTRY_ROOT, ENTRY_CWD, ENTRY_LINES };

struct manifest_lines {
    const struct manifest *manifest; /* borrowed. Its entry may be zeroed, and then has no lines */
    VEC(struct line) rules;
    struct line entry[ENTRY_LINES];
};

NEVER_NULL struct manifest_lines *manifest_lines_of(struct arena *a, const struct manifest *manifest);

/* Sets `twin` in each line that both versions have. */
void manifest_lines_match(struct manifest_lines *before, struct manifest_lines *after);

/* Does this version have a line that shapes the table of paths, and that the other version lacks? */
bool manifest_lines_change_paths(const struct manifest_lines *lines);

/* Marks a line as a cause of an expansion. */
void line_mark_expanding(struct line *line, enum severity severity);
