/* What a table lets a program do to each object, whichever place it uses. Two tables are compared by this. */
#pragma once

#include "paths/index.h"
#include "paths/table.h"

/* Renaming or removing an object takes a writable folder, and no mount on the object. */
enum { ACTION_MOVE = ACTION_USE };

/* Its paths are the points at which the actions change. A point that ends in a slash is an object alone. Any
 * other is an object and all beneath it, down to the next points. */
struct reach {
    path_index points;
    unsigned ignored; /* actions that it is never taken to hold */
};

struct reach reach_of(struct arena *a, const struct path_table *table);

unsigned reach_at(const struct reach *reach, const char *point);
NEVER_NULL const char *reach_point(struct arena *a, const char *object, bool is_tree);

struct path_gain {
    const char *point;
    unsigned actions;
};
typedef VEC(struct path_gain) path_gain_vec;

/* What `after` holds and none of the baselines does. The object of each row of `after` is a point, so a row
 * has a part in the gains exactly if one of them lies at or beneath its object. */
path_gain_vec reach_gains(struct arena *a, const struct reach *after, const struct reach *baselines,
                          size_t count);

/* A gain, and a rule about a path that has a part in it. */
struct path_excess {
    struct path_gain gain;
    const struct path_row *row;
};

/* Seeks what `table` reaches and none of the baselines does. Returns the first that `counts`, or one with no
 * row. */
struct path_excess reach_find_excess(struct arena *a, const struct path_table *table,
                                     const struct reach *baselines, size_t count,
                                     bool (*counts)(const struct path_excess *excess, const void *context),
                                     const void *context);

/* Could a running program have brought it about? Not so for the capsule's own files, nor for an interpreter,
 * which goes by the run's PATH. Only the rest is compared again when a table is about to be mounted. */
static inline bool reach_may_vary(const struct path_excess *excess) {
    return *excess->gain.point == '/' && !(excess->row->is_implied && excess->row->actions == ACTION_SPAWN);
}

/* Does the table hold all of `use`? */
bool reach_holds(struct arena *a, const struct path_table *table, struct path_use use);

/* An index of the table's rows, by the point of each. */
path_index reach_rows(struct arena *a, const struct path_table *table);

/* The actions that a row gives, or that a program may lack because of it. */
unsigned reach_of_row(const struct path_row *row);
