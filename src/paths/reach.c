/* Several places can show one object, and hiding it in one place leaves the others. So for each object and
 * action, this file counts the places that permit the action. A node adds a step of +1 for each action that
 * it has and its folder lacks, and of -1 for the reverse. The count at a point is the sum of the steps at and
 * above it. A step of NEVER outweighs all the others. */
#include "paths/reach.h"

#include "base/path.h"
#include "base/text.h"

enum { ACTIONS = 6, NEVER = -(1 << 30) };
_Static_assert(ACTION_LISTEN == 1 << (ACTIONS - 1), "each action on a path has a count");

struct counts {
    int64_t of[ACTIONS];
};

struct counter {
    struct arena *arena;
    const struct path_resolver *resolver;
    path_index steps;
};

const char *reach_point(struct arena *a, const char *object, bool is_tree) {
    if (is_tree)
        return object;
    char *point = arena_alloc(a, strlen(object) + 2, 1);
    *stpcpy(point, object) = '/';
    return point;
}

static void add_step(struct counter *c, const char *object, bool is_tree, unsigned actions, int step) {
    struct counts *counts = ARENA_NEW(c->arena, struct counts);
    for (unsigned i = 0; i < ACTIONS; i++)
        counts->of[i] = actions & 1U << i ? step : 0;
    INDEX_ADD(c->arena, &c->steps, reach_point(c->arena, object, is_tree), counts);
}

static void give(struct counter *c, const char *object, bool is_tree, unsigned actions) {
    static const char *const kernel_trees[] = { VIEW_KERNEL_TREES };
    add_step(c, object, is_tree, actions, 1);
    if (actions & ACTION_MOVE) /* a grant lets its contents be moved, but not the object itself */
        add_step(c, object, false, ACTION_MOVE, -1);
    for (size_t i = 0; is_tree && text_equal(object, "/") && i < COUNT(kernel_trees); i++)
        add_step(c, kernel_trees[i], true, actions, -1);
}

static unsigned actions_of(const struct node *node) {
    unsigned actions = node_actions(node);
    if (!node->host)
        return actions & ACTION_SPAWN; /* the files in a scratch folder are the program's own */
    return actions | ((node->access & (ACCESS_WRITE | ACCESS_DEVICE)) == ACCESS_WRITE ? ACTION_MOVE : 0);
}

/* Is there an object in the folder beneath this node, which the node hides or is mounted on? A name that the
 * host lacks does not count yet. That is safe, because tables are compared again before a run. In AppData the
 * answer is always yes, since a node can be put only on something that exists there. In the payload it is
 * always no: hiding a file there gains nothing, as the author could ship it under another name. */
static bool stands_on_object(const struct counter *c, const struct node *node) {
    const char *host = path_join(c->arena, node->parent->host, node->name);
    const char *link = NULL;
    struct stat st;
    if (node->parent->is_own)
        return node->parent->is_appdata;
    return !view_is_kernel_tree(host) && c->resolver->look(c->resolver, c->arena, host, &st, &link) == 0 &&
           st.st_ino;
}

static void count_node(struct counter *c, const struct node *node) {
    const struct node *folder = node->parent && node->parent->host ? node->parent : NULL;
    bool is_mounted_on = folder && folder->kind == NODE_HOST && (node->overlaid || node->pinned);
    bool is_over = (is_mounted_on || (folder && !node_continues(node))) && stands_on_object(c, node);
    const char *beneath = is_over ? node_object(c->arena, folder, node->name) : NULL;
    if (beneath && is_mounted_on)
        add_step(c, beneath, false, ACTION_MOVE, NEVER);
    if (beneath && !node_continues(node))
        add_step(c, beneath, true, actions_of(folder), -1);
    if (node->kind == NODE_COVER && node->ino &&
        text_equal(node->path, node->host)) /* no path leads past a cover */
        add_step(c, node->host, true, ACTION_CONNECT | ACTION_LISTEN, NEVER);
    if (!node_holds_files(node))
        return;
    unsigned own = actions_of(node);
    unsigned inherited = folder && node_continues(node) ? actions_of(folder) : 0;
    if (own & ~inherited)
        give(c, node_object(c->arena, node, ""), node->type == S_IFDIR, own & ~inherited);
    if (inherited & ~own)
        add_step(c, node_object(c->arena, node, ""), true, inherited & ~own, -1);
    if (node->kind == NODE_FOLDER && (own & ACTION_WRITE)) /* nothing can be created in a split folder */
        add_step(c, node_object(c->arena, node, ""), false, ACTION_WRITE, -1);
}

unsigned reach_of_row(const struct path_row *row) {
    /* A deny of reading may cover the object, which stops the other actions too. */
    if (!row_grants(row) && (row->actions & ACTION_READ))
        return row->actions | ACTION_WRITE | ACTION_SPAWN | ACTION_MOVE;
    return row->actions | (!row_grants(row) || (row->actions & ACTION_WRITE) ? ACTION_MOVE : 0);
}

struct reach reach_of(struct arena *a, const struct path_table *table) {
    struct counter c = { a, .resolver = table->view.resolver };
    for (const struct node *node = table->view.root; node; node = node_after(node))
        count_node(&c, node);
    VEC_FOR (row, &table->rows) {
        if (row->kind == ROW_UNSHOWN)
            give(&c, row->object, row->is_tree, reach_of_row(row));
        else if (row->kind == ROW_DENY)
            add_step(&c, row->object, true, row->actions | (row->actions & ACTION_WRITE ? ACTION_MOVE : 0),
                     NEVER);
        else
            add_step(&c, row->object, row->is_tree, 0, 0);
    }
    index_sort(&c.steps);
    VEC_FOR (step, &c.steps)
        for (unsigned i = 0; step->above && i < ACTIONS; i++)
            ((struct counts *)step->item)->of[i] += ((const struct counts *)step->above->item)->of[i];
    return (struct reach){ .points = c.steps };
}

unsigned reach_at(const struct reach *reach, const char *point) {
    const struct path_entry *step = index_above(&reach->points, point);
    unsigned actions = 0;
    for (unsigned i = 0; step && i < ACTIONS; i++)
        actions |= ((const struct counts *)step->item)->of[i] > 0 ? 1U << i : 0;
    return actions & ~reach->ignored;
}

path_gain_vec reach_gains(struct arena *a, const struct reach *after, const struct reach *baselines,
                          size_t count) {
    path_gain_vec gains = { 0 };
    for (size_t i = 0; i <= count; i++) {
        const path_index *points = i < count ? &baselines[i].points : &after->points;
        VEC_FOR (point, points) {
            bool is_repeat = point->above && text_equal(point->above->path, point->path);
            unsigned actions = is_repeat ? 0 : reach_at(after, point->path);
            for (size_t k = 0; actions && k < count; k++)
                actions &= ~reach_at(&baselines[k], point->path);
            if (actions)
                VEC_PUSH(a, &gains, (struct path_gain){ point->path, actions });
        }
    }
    return gains;
}

bool reach_holds(struct arena *a, const struct path_table *table, struct path_use use) {
    struct path_row row = { ROW_UNSHOWN, NULL, use.object, NULL, use.actions, .is_tree = use.is_tree };
    const struct reach held = reach_of(a, table);
    struct reach wanted = reach_of(a, &(struct path_table){ .rows = { &row, 1, 1 } });
    wanted.ignored = ACTION_MOVE;
    return reach_gains(a, &wanted, &held, 1).len == 0;
}

path_index reach_rows(struct arena *a, const struct path_table *table) {
    path_index rows = { 0 };
    VEC_FOR (row, &table->rows)
        INDEX_ADD(a, &rows, reach_point(a, row->object, row->is_tree || !row_grants(row)), row);
    index_sort(&rows);
    return rows;
}

struct path_excess reach_find_excess(struct arena *a, const struct path_table *table,
                                     const struct reach *baselines, size_t count,
                                     bool (*counts)(const struct path_excess *excess, const void *context),
                                     const void *context) {
    const struct reach reach = reach_of(a, table);
    const path_gain_vec gains = reach_gains(a, &reach, baselines, count);
    const path_index rows = gains.len ? reach_rows(a, table) : (path_index){ 0 };
    VEC_FOR (gain, &gains) {
        INDEX_FOR_ABOVE (entry, &rows, gain->point) {
            const struct path_row *row = entry->item;
            const struct path_excess excess = { *gain, row };
            if (row_grants(row) && (reach_of_row(row) & gain->actions) && row->rule &&
                rule_names_path(row->rule) && counts(&excess, context))
                return excess;
        }
    }
    return (struct path_excess){ 0 };
}
