/* The steps that make a table, for the files of this folder. table.c has their order. */
#pragma once

#include "paths/index.h"
#include "paths/table.h"

struct builder {
    struct arena *arena;
    const struct path_request *request;
    const struct path_resolver *resolver;
    struct path_table *table;
    struct view *view;
    /* `e` is the caller's until the first failure, and then points to `later_errors`. */
    struct err *e, *later_errors;

    resolved_rule_vec denies; /* the denies of every scheme that names a path, then Ambit's own state */
    path_index denies_written, denies_real; /* `denies`, by written path and by real path */
    path_index grants_real;                 /* the table's `grants`, by real path */
    path_index moves;                       /* the rules with at=, cancelled or not, by their at= path */
    path_index places;                      /* the top node of each place that shows an object, by object */
    path_index once_writable;               /* what earlier versions could write; filled on first use */
    path_index denied_programs;             /* where each spawn deny leads in the sandbox */
};

/* Returns whether `result` is a failure. The first error is kept for the caller, and later ones are dropped.
 * Building goes on with the next rule, because even a table that cannot run must be complete to be
 * compared. */
bool builder_failed(struct builder *b, int result);

void builder_add_row(struct builder *b, struct path_row row);

/* Expands the anchor in a rule's path, and looks the path up on the host. */
MUST_USE int builder_resolve(struct builder *b, const struct rule *rule, struct resolved_rule *out);

/* For a grant whose path the host lacks: fails, unless the run is to go on without it. */
MUST_USE int builder_miss(struct builder *b, const struct resolved_rule *grant);

/* Refuses a rule whose links lead somewhere that a reader of the rule would not expect. */
MUST_USE int links_check(struct builder *b, const struct resolved_rule *grant, struct err *e);

/* Runs links_check() with b->e. Skips the check if the request has `counts_refused`. */
MUST_USE int links_admit(struct builder *b, const struct resolved_rule *grant);

/* Removes from grant->actions the actions of each deny that is indexed, in `denies`, at or above `path`. */
void denies_cancel(struct builder *b, const path_index *denies, const char *path,
                   struct resolved_rule *grant);

/* Stops execution at and beneath a place. With `everywhere`, also at each other place that shows the same. */
MUST_USE int denies_forbid_execution(struct builder *b, const struct resolved_rule *deny, const char *place,
                                     bool everywhere);

void denies_collect(struct builder *b);
void grants_collect(struct builder *b);
void grants_show(struct builder *b);
void sockets_show(struct builder *b);
void programs_show(struct builder *b);
void denies_apply(struct builder *b);
void grants_spread_reading(struct builder *b);
void programs_permit(struct builder *b);
