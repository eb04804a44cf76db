/* What the explainer is told of a run. It is made by the supervisor, and holds no variable's value but the
 * program's own PATH. */
#pragma once

#include "base/pack.h"
#include "plan/plan.h"

struct explainer_setup {
    pid_t program; /* which has not loaded its filter yet */
    struct path_table
        paths; /* its view, and the rows of its denies. Of their rules, `word` is the whole text */
    struct authority authority; /* only the denies of variables and ports */
    bool has_denies;            /* of any kind */
    const char *cmd, *root, *payload, *search_path;
    string_vec argv;
    string_vec withheld; /* the names of the caller's variables that the program lacks */
};

/* Returns a memfd. */
MUST_USE int explainer_setup_make(const struct plan *plan, pid_t program, struct err *e);

MUST_USE int explainer_setup_read(struct arena *a, int fd, struct explainer_setup *out, struct err *e);
