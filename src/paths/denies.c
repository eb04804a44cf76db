/* Takes denied paths out of the view, in two steps. First it finds the objects that each deny names. Then it
 * cuts each object from every place that shows it. A new way to name objects needs only the first step to
 * change.
 *
 * A denied path could come into view later, if the host creates or replaces it. So in a read-only grant, the
 * folders above the path are split (see view.h). A writable folder cannot be split. There a mount covers the
 * path, which must therefore exist. The path and the folders above it are also pinned, so that the program
 * cannot rename them. */
#include "paths/builder.h"

#include <errno.h>

#include "base/path.h"
#include "base/text.h"

struct cut {
    const struct resolved_rule *deny;
    /* The access to remove: ACCESS_READ or ACCESS_WRITE, or ACCESS_NO_EXEC to add. With 0, the cut only
     * pins. */
    unsigned access;
    bool by_place; /* applies to all that is shown beneath a place, not just to one object */
    bool readable; /* some grant reads a tree that holds the object, or could move it to where it is read */
};

void denies_collect(struct builder *b) {
    VEC_FOR (rule, &b->request->authority.deny) {
        struct resolved_rule deny;
        if (!rule_names_path(rule) || builder_failed(b, builder_resolve(b, rule, &deny)))
            continue;
        deny.wanted_by = b->request->is_silent ? "" : arena_printf(b->arena, "the deny %s", deny.wanted_by);
        VEC_PUSH(b->arena, &b->denies, deny);
    }
    VEC_FOR (path, &b->request->setting.protected_paths)
        VEC_PUSH(b->arena, &b->denies,
                 (struct resolved_rule){ NULL, *path, "Ambit's own state",
                                         b->resolver->find(b->resolver, b->arena, *path),
                                         ACTION_READ | ACTION_WRITE | ACTION_CONNECT | ACTION_LISTEN });
    VEC_FOR (deny, &b->denies) {
        INDEX_ADD(b->arena, &b->denies_written, deny->path, deny);
        INDEX_ADD(b->arena, &b->denies_real, deny->object.real, deny);
    }
    index_sort(&b->denies_written);
    index_sort(&b->denies_real);
}

void denies_cancel(struct builder *b, const path_index *denies, const char *path,
                   struct resolved_rule *grant) {
    const char *at = grant->rule->at.text;
    INDEX_FOR_ABOVE (entry, denies, path) {
        const struct resolved_rule *deny = entry->item;
        unsigned actions = deny->rule ? deny->actions & grant->actions : 0;
        if (actions)
            builder_add_row(b, (struct path_row){ ROW_CANCEL, deny->rule, grant->object.real,
                                                  at ? at : grant->path, actions, .is_tree = true });
        grant->actions &= ~actions;
    }
}

static void cover(struct node *node) {
    node->kind = NODE_COVER;
    view_drop_children(node, NULL);
    node->access = 0;
    node->overlaid = true;
}

/* The access that this cut takes from the node. Beneath a writable tree, a deny of reading hides even a
 * write-only node, because the program could move the files to where it can read them. */
static unsigned access_taken(const struct cut *cut, const struct node *node) {
    return cut->access & (node->access | ACCESS_NO_EXEC | (cut->readable ? ACCESS_READ : 0));
}

static void restrict_node(struct node *node, const struct cut *cut) {
    bool is_hidden = access_taken(cut, node) & ACCESS_READ;
    node->access = is_hidden ? 0 : (node->access & ~cut->access) | (cut->access & ACCESS_NO_EXEC);
    if (!node->parent) { /* the root cannot be covered, but it is split, and so can be emptied */
        if (is_hidden)
            view_drop_children(node, node_continues);
        return;
    }
    node->overlaid |= node->access != node->parent->access;
    /* A read-only mount does not stop writes to a device, and its folder's Landlock rule would reach it. */
    if (is_hidden || ((node->access & ACCESS_DEVICE) && node->parent->kind == NODE_HOST &&
                      !(cut->access & ACCESS_NO_EXEC)))
        cover(node);
}

static void restrict_tree(struct builder *b, struct node *node, const struct cut *cut) {
    if (node_holds_files(node) && access_taken(cut, node))
        restrict_node(node, cut);
    for (struct node *child = node->children; child && view_spend(b->view, 1); child = child->next)
        if (cut->by_place || node_continues(child))
            restrict_tree(b, child, cut);
}

static bool is_covered(const struct node *node) {
    return node->kind == NODE_COVER || (node->parent && is_covered(node->parent));
}

/* Applies the cut to the path `rest` beneath `node`. Each folder on the way is split if it is read-only, and
 * has the next name pinned if it is writable. */
static int cut_beneath(struct builder *b, struct node *node, const char *rest, const struct cut *cut) {
    if (is_covered(node))
        return 0;
    while (*rest && node->type == S_IFDIR && view_spend(b->view, STEP_COST)) {
        const char *name = arena_strndup(b->arena, rest, strcspn(rest, "/"));
        bool is_writable = node->kind == NODE_HOST && !view_can_split(node);
        bool matters = access_taken(cut, node) || (is_writable && !cut->access);
        if (matters && !is_writable && view_split(b->view, node, b->e) < 0)
            return err_wrap(b->e, "cannot guarantee %s", cut->deny->wanted_by);
        struct node *child =
            matters ? view_child(b->view, node, name) : view_known_child(node, name, strlen(name));
        if (matters && is_writable && !child) {
            err_fill(
                b->e, ENOENT,
                "cannot guarantee %s: '%s/%s' does not exist, and its folder is writable, so it could be "
                "created later",
                cut->deny->wanted_by, node->host, name);
            return err_hint(b->e, "create it first (empty will do), or grant that folder read-only");
        }
        if (matters && is_writable)
            child->pinned = true;
        if (!child || !(cut->by_place || node_continues(child)))
            return 0;
        node = child;
        rest += strlen(name) + (rest[strlen(name)] == '/');
    }
    if (!*rest)
        restrict_tree(b, node, cut);
    return 0;
}

static void cut_everywhere(struct builder *b, const char *object, const struct cut *cut) {
    if (!view_spend(b->view, 0))
        return;
    INDEX_FOR_ABOVE (entry, &b->places, object)
        builder_failed(b, cut_beneath(b, entry->item, path_within(object, entry->path), cut));
    const path_index inner = cut->access ? index_within(&b->places, object) : (path_index){ 0 };
    view_spend(b->view, inner.len);
    VEC_FOR (entry, &inner)
        builder_failed(b, cut_beneath(b, entry->item, "", cut));
}

static void add_object(struct builder *b, const struct resolved_rule *deny, const char *object,
                       path_index *cuts) {
    struct cut *cut = ARENA_NEW(b->arena, struct cut);
    *cut = (struct cut){ deny, .access = deny->actions & (ACCESS_READ | ACCESS_WRITE) };
    INDEX_FOR_ABOVE (entry, &b->grants_real, object)
        if (view_spend(b->view, 1) && !cut->readable)
            cut->readable = !text_equal(entry->path, object) ||
                            (((const struct resolved_rule *)entry->item)->actions & ACTION_READ);
    builder_add_row(b,
                    (struct path_row){ ROW_DENY, deny->rule, object, NULL, deny->actions, .is_tree = true });
    if (cut->access)
        INDEX_ADD(b->arena, cuts, object, cut);
}

/* A program that replaced a link on the way to a denied path would change what the deny means in the next
 * run. So each of those links is pinned too. */
static void add_host_object(struct builder *b, const struct resolved_rule *deny,
                            const struct host_object *object, path_index *cuts) {
    add_object(b, deny, object->real, cuts);
    VEC_FOR (link, &object->links) {
        struct cut *pin = ARENA_NEW(b->arena, struct cut);
        pin->deny = deny;
        INDEX_ADD(b->arena, cuts, link->path, pin);
        VEC_PUSH(b->arena, &b->table->kept_links, link->path);
    }
}

/* Someone who reads a manifest takes a deny beneath an at= path to mean the matching file in the host folder
 * that the at= rule grants. Links or AppData could make that path lead elsewhere in the view. So the matching
 * host file is denied as well, whatever the view shows.
 *
 * A deny that cancels the whole at= rule does only that, and is not applied to the rule's host path. `shown`
 * holds the places of the payload and of the at= rules that show something; only the innermost place above
 * the deny counts. */
static void add_as_written(struct builder *b, const struct resolved_rule *deny, const path_index *shown,
                           path_index *cuts) {
    const struct path_entry *innermost = index_above(shown, deny->path);
    INDEX_FOR_ABOVE (entry, &b->moves, deny->path) {
        const struct resolved_rule *grant = entry->item;
        const char *rest = path_within(deny->path, entry->path);
        if ((innermost && !path_within(entry->path, innermost->path)) ||
            !view_spend(b->view, STEP_COST + strlen(grant->path) + strlen(rest)))
            return;
        if (!*rest && !(grant->rule->actions & ~deny->actions))
            continue;
        const struct host_object object =
            b->resolver->find(b->resolver, b->arena, path_join(b->arena, grant->path, rest));
        add_host_object(b, deny, &object, cuts);
    }
}

/* A deny may name a path as the host has it, or as the program sees it. */
static void add_objects(struct builder *b, const struct resolved_rule *deny, const path_index *shown,
                        path_index *cuts) {
    const char *rest = NULL;
    if (!(deny->actions & (ACTION_READ | ACTION_WRITE))) { /* the broker judges a socket by its real path */
        add_object(b, deny, deny->object.real, cuts);
        return;
    }
    add_host_object(b, deny, &deny->object, cuts);
    if (!deny->rule)
        return;
    const char *place = view_resolve(b->view, deny->path);
    const struct node *node = place ? view_nearest(b->view, place, &rest) : NULL;
    const char *seen = node && node->host ? node_object(b->arena, node, rest) : NULL;
    if (seen && !text_equal(seen, deny->object.real))
        add_object(b, deny, seen, cuts);
    add_as_written(b, deny, shown, cuts);
}

/* All objects are found before any is cut, and outer ones go first, so the rules' order plays no part. */
void denies_apply(struct builder *b) {
    path_index shown = { 0 };
    path_index cuts = { 0 };
    if (b->request->setting.payload && b->request->root)
        INDEX_ADD(b->arena, &shown, b->request->root, NULL);
    VEC_FOR (grant, &b->table->grants)
        if (grant->rule->at.text)
            INDEX_ADD(b->arena, &shown, grant->rule->at.text, NULL);
    index_sort(&shown);
    VEC_FOR (deny, &b->denies)
        if (deny->actions != ACTION_SPAWN && view_spend(b->view, 1))
            add_objects(b, deny, &shown, &cuts);
    index_sort(&cuts);
    VEC_FOR (entry, &cuts)
        cut_everywhere(b, entry->path, entry->item);
}

int denies_forbid_execution(struct builder *b, const struct resolved_rule *deny, const char *place,
                            bool everywhere) {
    const char *rest = NULL;
    const struct node *node = view_nearest(b->view, place, &rest);
    if (node->kind == NODE_SCRATCH && *rest) {
        err_fill(b->e, 0, "cannot guarantee %s: the program could create it in its own '%s'", deny->wanted_by,
                 node->path);
        return err_hint(b->e, "deny all of '%s', or drop the deny", node->path);
    }
    if (everywhere && node->host) {
        const char *object = node_object(b->arena, node, rest);
        builder_add_row(
            b, (struct path_row){ ROW_DENY, deny->rule, object, place, ACTION_SPAWN, .is_tree = true });
        cut_everywhere(b, object, &(struct cut){ deny, .access = ACCESS_NO_EXEC });
    }
    return cut_beneath(b, b->view->root, place + 1, &(struct cut){ deny, ACCESS_NO_EXEC, .by_place = true });
}
