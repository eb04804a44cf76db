/* The reach of a table is what it lets a program do to each object, through any of the places that show the
 * object. Two tables are compared by their reach. */
#pragma once

#include "paths/index.h"
#include "paths/table.h"

/* An extra action, for renaming or removing an object. A program can do that if the object's folder is
 * writable and nothing is mounted on the object. */
enum { ACTION_MOVE = ACTION_USE };

/* `points` holds the paths at which the permitted actions change. A point that ends in a slash, such as
 * "/srv/", stands for that object alone. Any other, such as "/srv", stands for the object and all beneath it,
 * down to the next points. */
struct reach {
    path_index points;
    unsigned ignored; /* actions that reach_at() leaves out */
};

struct reach reach_of(struct arena *a, const struct path_table *table);

unsigned reach_at(const struct reach *reach, const char *point);
NEVER_NULL const char *reach_point(struct arena *a, const char *object, bool is_tree);

struct path_gain {
    const char *point;
    unsigned actions;
};
typedef VEC(struct path_gain) path_gain_vec;

/* What `after` permits and none of the baselines does. The object of each row of `after` is a point, so a row
 * contributes to the gains exactly if some gain lies at or beneath the row's object. */
path_gain_vec reach_gains(struct arena *a, const struct reach *after, const struct reach *baselines,
                          size_t count);

/* A gain, and the row of a path rule that contributes to it. */
struct path_excess {
    struct path_gain gain;
    const struct path_row *row;
};

/* Looks for something that `table` reaches and none of the baselines does. Returns the first such excess for
 * which `counts` returns true. If there is none, the result's `row` is NULL. */
struct path_excess reach_find_excess(struct arena *a, const struct path_table *table,
                                     const struct reach *baselines, size_t count,
                                     bool (*counts)(const struct path_excess *excess, const void *context),
                                     const void *context);

/* Could a running program have caused this excess, by changing links or names on the host? It could not for
 * the capsule's own files. Nor could it for an interpreter, which is found through the run's PATH. Only an
 * excess that may vary counts when a table is compared again just before it is mounted. */
static inline bool reach_may_vary(const struct path_excess *excess) {
    return *excess->gain.point == '/' && !(excess->row->is_implied && excess->row->actions == ACTION_SPAWN);
}

/* Does the table permit all of `use`? */
bool reach_holds(struct arena *a, const struct path_table *table, struct path_use use);

/* An index of the table's rows, by the point of each. */
path_index reach_rows(struct arena *a, const struct path_table *table);

/* For a grant's row, the actions that it gives. For a deny's row, the actions that it may take away. */
unsigned reach_of_row(const struct path_row *row);
