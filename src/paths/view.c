#include "paths/view.h"

#include <errno.h>
#include <limits.h>

#include "base/path.h"
#include "base/text.h"
#include "policy/rule.h"

enum { MAX_SPLIT_ENTRIES = 10000 };
#define HASH_MULTIPLIER 0x9e3779b97f4a7c15U /* 2^64 over the golden ratio, which stirs the top bits well */

_Static_assert((int)ACCESS_READ == ACTION_READ && (int)ACCESS_WRITE == ACTION_WRITE,
               "a rule's actions are its access");

struct view view_new(struct arena *a, const struct path_resolver *resolver, long budget) {
    struct view v = { a, resolver, budget ? budget : LONG_MAX, .root = ARENA_NEW(a, struct node) };
    *v.root = (struct node){ .kind = NODE_FOLDER, .path = "/", .name = "", .type = S_IFDIR };
    return v;
}

bool view_spend(struct view *v, size_t steps) {
    return (v->budget -= (long)steps) > 0;
}

struct node node_of(const struct host_object *object, unsigned access, const char *wanted_by) {
    return (struct node){ .kind = NODE_HOST,
                          .host = object->real,
                          .dev = object->st.st_dev,
                          .ino = object->st.st_ino,
                          .type = object->st.st_mode & S_IFMT,
                          .access = access,
                          .wanted_by = wanted_by };
}

const char *node_object(struct arena *a, const struct node *node, const char *rest) {
    const char *path = node->host ? node->host : node->path;
    path = *rest ? path_join(a, path, rest) : path;
    return node->host && !node->is_own
               ? path
               : arena_printf(a, "%c%s", node->is_own ? OBJECT_OWN : OBJECT_SCRATCH, path);
}

bool node_continues(const struct node *node) {
    const struct node *folder = node->parent;
    const char *rest = node->host && folder && folder->host ? path_within(node->host, folder->host) : NULL;
    return rest && text_equal(rest, node->name) && node->is_own == folder->is_own;
}

unsigned node_actions(const struct node *node) {
    unsigned actions = node->access & (ACCESS_READ | ACCESS_WRITE);
    if ((node->access & (ACCESS_READ | ACCESS_NO_EXEC)) != ACCESS_READ) /* executing takes reading */
        return actions;
    while (node && !node->executable)
        node = node->parent;
    return actions | (node ? ACTION_SPAWN : 0);
}

struct node *node_after(const struct node *node) {
    if (node->children)
        return node->children;
    while (node && !node->next)
        node = node->parent;
    return node ? node->next : NULL;
}

/* Returns the pointer in a folder's index that leads to the child of that name, or else the NULL pointer
 * where such a child would go. Hostile names with colliding hashes make this no slower than searching the
 * list of children. */
static struct node **index_link(struct node **link, const char *name, size_t len) {
    uint64_t hash = 0;
    for (size_t i = 0; i < len; i++)
        hash = (hash ^ (uint8_t)name[i]) * HASH_MULTIPLIER;
    for (; *link && (strncmp((*link)->name, name, len) != 0 || (*link)->name[len]); hash <<= 1)
        link = &(*link)->branches[hash >> 63];
    return link;
}

void node_index(struct node *child) {
    child->branches[0] = child->branches[1] = NULL;
    *index_link(&child->parent->index, child->name, strlen(child->name)) = child;
}

struct node *view_known_child(const struct node *folder, const char *name, size_t len) {
    struct node *top = folder->index;
    return *index_link(&top, name, len);
}

void view_drop_children(struct node *folder, bool (*goes)(const struct node *child)) {
    folder->index = NULL;
    for (struct node **link = &folder->children; *link;) {
        if (!goes || goes(*link)) {
            *link = (*link)->next;
        } else {
            node_index(*link);
            link = &(*link)->next;
        }
    }
}

static struct node *add_child(struct view *v, struct node *folder, const char *name) {
    struct node *child = ARENA_NEW(v->arena, struct node);
    *child =
        (struct node){ .kind = NODE_FOLDER, .type = S_IFDIR, .parent = folder, .next = folder->children };
    child->path = path_join(v->arena, folder->path, name);
    child->name = path_name(child->path);
    view_spend(v, sizeof *child + 2 * strlen(child->path));
    folder->children = child;
    node_index(child);
    return child;
}

bool view_is_kernel_tree(const char *host) {
    static const char *const trees[] = { VIEW_KERNEL_TREES };
    for (size_t i = 0; i < COUNT(trees); i++)
        if (text_equal(host, trees[i]))
            return true;
    return false;
}

static struct node *add_host_child(struct view *v, struct node *folder, const char *name) {
    const char *host = path_join(v->arena, folder->host, name);
    const char *text = NULL;
    struct stat st;
    if (view_is_kernel_tree(host) || !view_spend(v, strlen(host)) ||
        v->resolver->look(v->resolver, v->arena, host, &st, &text) != 0 || (text && folder->is_appdata))
        return NULL;
    struct node *child = add_child(v, folder, name);
    child->kind = text ? NODE_LINK : NODE_HOST;
    child->text = text;
    child->host = host;
    child->dev = st.st_dev;
    child->ino = st.st_ino;
    child->type = st.st_mode & S_IFMT;
    child->access = folder->access;
    child->is_appdata = folder->is_appdata;
    child->is_own = folder->is_own;
    return child;
}

struct node *view_child(struct view *v, struct node *folder, const char *name) {
    struct node *child = view_known_child(folder, name, strlen(name));
    /* A split folder has all of its entries, unless it is only supposed to exist and so cannot be listed. */
    bool has_more = folder->kind == NODE_HOST || (folder->host && !folder->ino && folder->kind != NODE_COVER);
    return child || !has_more ? child : add_host_child(v, folder, name);
}

struct node *view_beneath(struct view *v, struct node *node, const char *rest) {
    while (view_spend(v, STEP_COST) && node->kind != NODE_COVER && *rest) {
        const char *name = arena_strndup(v->arena, rest, strcspn(rest, "/"));
        if (node->type != S_IFDIR || !(node = view_child(v, node, name)) || !node_continues(node))
            return NULL;
        rest += strlen(name) + (rest[strlen(name)] == '/');
    }
    return *rest || node->kind == NODE_COVER ? NULL : node;
}

const struct node *view_nearest(const struct view *v, const char *path, const char **rest) {
    const struct node *at = v->root;
    for (*rest = path + 1; **rest;) {
        size_t len = strcspn(*rest, "/");
        const struct node *child = view_known_child(at, *rest, len);
        if (!child)
            break;
        at = child;
        *rest += len + ((*rest)[len] == '/');
    }
    return at;
}

struct node *view_follow(struct view *v, const char **rest) {
    struct node *at = v->root;
    for (int links = 0; *(*rest += strspn(*rest, "/")) && at->type == S_IFDIR && at->kind != NODE_COVER;) {
        const char *name = arena_strndup(v->arena, *rest, strcspn(*rest, "/"));
        struct node *next = at;
        if (text_equal(name, ".."))
            next = at->parent ? at->parent : at;
        else if (!text_equal(name, "."))
            next = view_child(v, at, name);
        if (!next)
            break;
        *rest += strlen(name);
        if (next->kind != NODE_LINK) {
            at = next;
            continue;
        }
        if (++links > PATH_MAX_LINKS || !view_spend(v, strlen(next->text) + strlen(*rest)))
            return NULL;
        *rest = arena_printf(v->arena, "%s%s", next->text, *rest);
        at = next->text[0] == '/' ? v->root : at;
    }
    return at;
}

struct node *view_find(struct view *v, const char *path) {
    struct node *at = view_follow(v, &path);
    return *path ? NULL : at;
}

const char *view_resolve(struct view *v, const char *path) {
    const struct node *at = view_follow(v, &path);
    return at ? path_resolve(v->arena, at->path, path) : NULL;
}

bool view_can_split(const struct node *folder) {
    for (; folder; folder = folder->parent)
        if (node_is_writable(folder))
            return false;
    return true;
}

static int adopt_entries(struct view *v, struct node *folder, struct err *e) {
    string_vec names = { 0 };
    if (v->resolver->list(v->resolver, v->arena, folder->host, &names, e) < 0)
        return err_hint(e, "a folder must be readable to hold a denied path or an at= path");
    if (names.len > MAX_SPLIT_ENTRIES) {
        err_fill(e, 0, "'%s' has over %d entries, too many to hold a denied path or an at= path",
                 folder->host, MAX_SPLIT_ENTRIES);
        return err_hint(e, "grant the parts of it that the program needs");
    }
    folder->kind = NODE_FOLDER;
    VEC_FOR (name, &names)
        if (!view_known_child(folder, *name, strlen(*name)))
            add_host_child(v, folder, *name);
    return 0;
}

int view_split(struct view *v, struct node *folder, struct err *e) {
    if (folder->kind != NODE_HOST)
        return 0;
    if (!view_can_split(folder)) {
        err_fill(e, 0, "it would have to be created in the writable host folder '%s'", folder->host);
        return err_hint(e, "create it there first, or choose a place outside that folder");
    }
    return view_split(v, folder->parent, e) < 0 ? -1 : adopt_entries(v, folder, e);
}

/* The node at `path`, which is a new empty folder if nothing was there. */
static struct node *find_or_make(struct view *v, const char *path, struct err *e) {
    struct node *at = view_follow(v, &path);
    if (!at) {
        err_fill(e, ELOOP, "too many symbolic links");
        return NULL;
    }
    /* Only Ambit's own files are added after the denies. To make room for such a file, a cover becomes an
     * empty folder, which hides the host's files just as well. */
    if (at->kind == NODE_COVER && at->type == S_IFDIR && *path && view_split(v, at->parent, e) == 0) {
        at->kind = NODE_FOLDER;
        at->host = at->wanted_by = NULL;
    }
    for (path = path_resolve(v->arena, "/", path) + 1; *path; path += *path == '/') {
        if (at->type != S_IFDIR || at->kind == NODE_PROC || at->kind == NODE_PTYS || at->kind == NODE_MOUNT ||
            at->kind == NODE_COVER) {
            err_fill(e, ENOTDIR, "'%s' cannot hold it", at->path);
            return NULL;
        }
        if (strlen(at->path) + strlen(path) >= PATH_MAX || !view_spend(v, 0)) {
            err_fill(e, ENAMETOOLONG, "its links lead to a path that is too long");
            return NULL;
        }
        if (view_split(v, at, e) < 0)
            return NULL;
        const char *name = arena_strndup(v->arena, path, strcspn(path, "/"));
        struct node *child = view_known_child(at, name, strlen(name));
        at = child ? child : add_child(v, at, name);
        path += strlen(name);
    }
    return at;
}

static const struct node *first_wanted_beneath(const struct node *folder) {
    for (const struct node *child = folder->children; child; child = child->next) {
        const struct node *wanted = child->wanted_by ? child : first_wanted_beneath(child);
        if (wanted)
            return wanted;
    }
    return NULL;
}

static bool leads_to_nothing_wanted(const struct node *node) {
    return !node->wanted_by && !first_wanted_beneath(node);
}

static int replace(struct view *v, struct node *at, const struct node *what, struct err *e) {
    const struct node *inner = first_wanted_beneath(at);
    /* The host's root is always split, to leave room for the sandbox's own /proc and /dev. */
    bool is_root = what->host && text_equal(what->host, "/");
    bool merges = what->kind == NODE_HOST && what->type == S_IFDIR && (is_root || !node_is_writable(what));
    if (at->wanted_by || (inner && !merges && what->kind != NODE_SCRATCH)) {
        const struct node *other = at->wanted_by ? at : inner;
        err_fill(e, EEXIST, "'%s' is already taken by %s", other->path, other->wanted_by);
        return err_hint(e, "choose another place with at=");
    }
    bool mountable = (what->kind == NODE_HOST || what->kind == NODE_TEXT) &&
                     (what->type == S_IFDIR) == (at->type == S_IFDIR);
    if (at->parent && (!mountable || inner || is_root) && view_split(v, at->parent, e) < 0)
        return -1;

    view_drop_children(at, leads_to_nothing_wanted); /* those belonged to the object that is being replaced */
    struct node placed = *what;
    placed.path = at->path;
    placed.name = at->name;
    placed.parent = at->parent;
    placed.children = at->children;
    placed.next = at->next;
    placed.index = at->index;
    memcpy(placed.branches, at->branches, sizeof placed.branches);
    placed.overlaid = true;
    *at = placed;
    return merges && (inner || is_root) ? adopt_entries(v, at, e) : 0;
}

struct node *view_put(struct view *v, const char *path, const struct node *what, struct err *e) {
    struct node *at = find_or_make(v, path, e);
    return at && replace(v, at, what, e) == 0 ? at : NULL;
}

void view_offer(struct view *v, const char *path, const struct node *what) {
    const char *rest = path_parent(v->arena, path);
    struct node *at = view_follow(v, &rest);
    struct err taken;
    if (at && at->kind != NODE_HOST && at->kind != NODE_COVER &&
        (*rest || !view_child(v, at, path_name(path))))
        view_put(v, path, what, &taken);
}

void view_offer_links(struct view *v, const struct host_object *object) {
    VEC_FOR (link, &object->links)
        view_offer(v, link->path, &(struct node){ .kind = NODE_LINK, .type = S_IFLNK, .text = link->text });
}

void view_widen(struct view *v, struct node *node, unsigned access) {
    node->access |= access;
    for (struct node *child = node->children; child && view_spend(v, 1); child = child->next)
        if (child->host && child->kind != NODE_COVER && path_within(child->host, node->host))
            view_widen(v, child, access);
}

/* Landlock's rights flow down the tree, so a readable folder above a write-only grant would make the grant
 * readable. This makes such a folder with `wanted_by` set, so that no grant can replace it. */
static struct node *reserve(struct view *v, const char *path, struct err *e) {
    static const struct node folder = { .kind = NODE_FOLDER,
                                        .type = S_IFDIR,
                                        .wanted_by = "write-only grants" };
    struct node *at = view_put(v, path, &folder, e);
    if (!at || text_equal(at->path, path))
        return at;
    err_fill(e, EEXIST, "'%s' is kept for write-only grants, but is a link", path);
    return NULL;
}

static struct node *show_write_only(struct view *v, const char *path, const struct node *what,
                                    struct err *e) {
    if (v->write_only_count == 0 && !reserve(v, VIEW_WRITE_ONLY, e))
        return NULL;
    const char *folder = arena_printf(v->arena, VIEW_WRITE_ONLY "/%u", ++v->write_only_count);
    const char *place = path_join(v->arena, folder, path_name(what->host));
    const struct node link = {
        .kind = NODE_LINK, .type = S_IFLNK, .text = place, .wanted_by = what->wanted_by
    };
    struct node *shown = reserve(v, folder, e) ? view_put(v, place, what, e) : NULL;
    return shown && view_put(v, path, &link, e) ? shown : NULL;
}

struct node *view_show(struct view *v, const char *path, struct node what, struct err *e) {
    struct node *at = view_find(v, path);
    bool is_there = at && at->host && text_equal(at->host, what.host) && at->is_own == what.is_own;
    if (is_there && what.type != S_IFDIR)
        node_suppose_file(at);
    if (is_there && at->type == what.type) {
        at->overlaid |= (what.access & ~at->access & ~(unsigned)ACCESS_READ) != 0;
        at->wanted_by = at->wanted_by ? at->wanted_by : what.wanted_by;
        view_widen(v, at, what.access);
        return at;
    }
    at = what.access & ACCESS_READ ? view_put(v, path, &what, e) : show_write_only(v, path, &what, e);
    if (!at)
        err_fill_context(e, "cannot put %s at '%s'", what.wanted_by, path);
    return at;
}
