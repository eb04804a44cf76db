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
    struct err *e, *later_errors; /* `e` is the caller's until the first failure */

    resolved_rule_vec denies;               /* of every scheme, then Ambit's own state */
    path_index denies_written, denies_real; /* of `denies` */
    path_index grants_real;                 /* of the table's `grants` */
    path_index moves;                       /* of the rules with at=, cancelled or not, by that path */
    path_index places;                      /* of the nodes that begin to show an object, by that object */
    path_index once_writable;               /* by real path; made when a link needs it */
    path_index denied_programs;             /* where each spawn deny leads in the sandbox */
};

/* Takes note if a step has failed and filled b->e. Building goes on, with the next rule. */
bool builder_failed(struct builder *b, int result);

void builder_add_row(struct builder *b, struct path_row row);

/* Looks up a rule's path. */
MUST_USE int builder_resolve(struct builder *b, const struct rule *rule, struct resolved_rule *out);

/* For a grant whose path the host lacks: fails, unless the run is to go on without it. */
MUST_USE int builder_miss(struct builder *b, const struct resolved_rule *grant);

/* Refuses a rule whose links lead somewhere that a reader of the rule would not expect. */
MUST_USE int links_check(struct builder *b, const struct resolved_rule *grant, struct err *e);

/* The same into b->e, unless the request counts refused rules. */
MUST_USE int links_admit(struct builder *b, const struct resolved_rule *grant);

/* Takes from `grant` the actions of the denies whose path in `denies` holds `path`. */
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
