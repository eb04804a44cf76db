/* What was denied during a run. Each denial is told once, with the rule that would allow it; repeats are
 * counted. A flood can fill neither memory nor the terminal. */
#pragma once

#include "policy/authority.h"

struct denial {
    const char *request; /* the rule that would allow it */
    uint64_t count;
};

struct denials {
    struct arena arena;
    bool quiet;
    bool typed; /* the rules come from the command line, so a remedy is a flag and not a manifest line */
    VEC(struct denial) seen;
    uint64_t unlisted;
};

/* `deny` is the rule that refused it, or NULL if it was refused for want of one. */
void denials_add(struct denials *denials, const struct rule *request, const struct rule *deny);

/* Tells the counts, and frees. */
void denials_done(struct denials *denials);
