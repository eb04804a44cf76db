/* What the learner proposes: a manifest before it has any text. */
#pragma once

#include "policy/manifest.h"

struct draft_rule {
    struct rule rule;
    const char *comment; /* one line of plain text (plain_text_check), without the "#"; may be "" */
};

/* Everything lives in an arena, and every string is valid UTF-8. */
struct draft {
    struct name name;
    const char *cmd;
    const char *cwd; /* as a manifest spells it; NULL for the default */
    string_vec args;
    VEC(struct draft_rule) rules; /* to allow, in the order to write them */
    struct resources limits;      /* only suggested; zero where there is nothing to go by */
    string_vec notes;             /* lines of plain text: what was left out, or deserves a second look */
};

/* Appends a whole manifest. */
void draft_format(const struct draft *draft, struct buf *out);
