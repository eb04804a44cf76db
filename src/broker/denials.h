/* What was denied during a run. Each denial is told once, with the rule that would allow it; repeats are
 * counted. A flood can fill neither memory nor the terminal. */
#pragma once

#include "policy/authority.h"

struct denial {
    const char *text; /* the rule that would allow it, or a note */
    uint64_t count;   /* 0 for a note, and until more than an echo has come */
};

struct denials {
    struct arena arena;
    bool quiet;
    bool typed; /* the rules come from the command line, so a remedy is a flag and not a manifest line */
    VEC(struct denial) seen;
    uint64_t unlisted;
};

struct refusal {
    const struct rule *request;
    const struct rule *deny; /* the rule that refused it, or NULL if it was refused for want of one */
    const char *detail;      /* follows the request in the message; may be NULL */
    bool is_echo;            /* part of an attempt that is counted elsewhere, as AAAA is beside A */
};

void denials_add(struct denials *denials, const struct refusal *refusal);

/* Tells of a failure that is no denial, such as a port in use, under the same limits. */
void denials_note(struct denials *denials, const struct err *e);

/* Tells the counts, and frees. */
void denials_done(struct denials *denials);
