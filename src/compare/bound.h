/* Consent is decided on one table, and the run then makes its own. In between, and before each restart of a
 * service, a program can change the links and names on which a deny depends. So the table that is about to be
 * mounted is compared once more with the version that the user agreed to. */
#pragma once

#include "compare/diff.h"

struct bound {
    const struct manifest *agreed;   /* the last version that the user was asked about */
    const struct authority *ceiling; /* may be empty */
    enum severity least;             /* the lowest severity that needs consent */
    struct diff_context context;
};

/* Fails if `table`, which is that of `manifest`, reaches something for which consent would be needed. */
MUST_USE int bound_check(const struct bound *bound, const struct manifest *manifest,
                         const struct path_table *table, struct err *e);
