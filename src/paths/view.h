/* The file tree that a sandbox sees, as data. Ambit makes the upper folders on a private tmpfs, and mounts
 * host objects in them. Beneath a host folder, a node exists only once something has looked it up.
 *
 * A read-only host folder can be split: replaced by a made folder that holds each of its present entries.
 * That makes room for a name that the host lacks, and keeps out any name that the host gains later. */
#pragma once

#include "paths/resolver.h"

enum node_kind {
    NODE_FOLDER,  /* made, read-only */
    NODE_SCRATCH, /* a made folder on a writable mount */
    NODE_LINK,
    NODE_TEXT,     /* a made file */
    NODE_SOCKET,   /* stands for a host socket, so that programs which look before they connect find it */
    NODE_LISTENER, /* a socket that init binds, and the supervisor listens to */
    NODE_FIFO,     /* can only be written, and the supervisor reads it */
    NODE_COVER,    /* stands where something denied is, and cannot be opened */
    NODE_MOUNT, /* a made folder that the program can write at or beneath, once something is mounted there */
    NODE_PROC,
    NODE_PTYS,
    NODE_HOST,
};

enum access {
    ACCESS_READ = 1 << 0,
    ACCESS_WRITE = 1 << 1,
    ACCESS_DEVICE = 1 << 2,  /* device nodes work, and ACCESS_WRITE is about them, not about the tree */
    ACCESS_NO_EXEC = 1 << 3, /* overrides `executable` on any ancestor */
};

struct node {
    enum node_kind kind;
    const char *path; /* in the sandbox */
    const char *name;
    struct node *parent, *children, *next;
    struct node *index, *branches[2]; /* the children again, as a tree that branches on a hash of the name */

    const char *text; /* of a link or a made file */
    size_t size;      /* of a made file, which may hold any bytes */
    const char *host; /* the real path of the host object that this shows or was split from */
    dev_t dev;        /* the identity that was checked, which is the one that gets mounted */
    ino_t ino;
    mode_t type; /* S_IFDIR and the like */
    unsigned access;

    bool executable; /* it, or all beneath it, may be executed */
    bool overlaid;   /* beneath a host folder: needs a mount of its own */
    bool pinned;     /* cannot be renamed or removed from inside; from outside, that ends the run */
    bool is_own;     /* part of what Ambit keeps for the capsule: an unpacked payload, or AppData */
    bool is_appdata; /* the program made what is there, so links there count as missing */
    /* The rule or feature that asked for this node, as messages name it; NULL if none did. */
    const char *wanted_by;
};

/* Landlock's rights flow down the tree, and the rest of the view is readable. So a write-only grant is
 * mounted in this folder, and its own path becomes a link to that mount. */
#define VIEW_WRITE_ONLY "/.write-only"

/* These belong to other schemes or to none, so a grant of the host's root does not bring them along. */
#define VIEW_KERNEL_TREES "/proc", "/dev", "/sys"
bool view_is_kernel_tree(const char *host);

struct view {
    struct arena *arena;
    const struct path_resolver *resolver;
    long budget;
    struct node *root;
    unsigned write_only_count;
};

/* `budget` bounds the work and the memory that hostile rules can cause; 0 is no bound. */
struct view view_new(struct arena *a, const struct path_resolver *resolver, long budget);

/* Takes `steps` from the budget. Once it returns false, look-ups find nothing. */
bool view_spend(struct view *v, size_t steps);
enum { STEP_COST = 32 }; /* the cost of a step that allocates; a byte costs 1 */

/* Goes as far along `*rest` as exists, and leaves the remainder there. Returns NULL for a loop of links. */
struct node *view_follow(struct view *v, const char **rest);

/* Follows `path`, links included. Returns NULL if nothing is there. */
struct node *view_find(struct view *v, const char *path);

/* Where `path` leads, or would lead if it existed. Returns NULL for a loop of links. */
const char *view_resolve(struct view *v, const char *path);

/* One step, following no link. Returns NULL if nothing is there. */
struct node *view_child(struct view *v, struct node *folder, const char *name);

/* As view_child(), but looks only among the nodes that exist already. The name is the first `len` bytes of
 * `name`. */
struct node *view_known_child(const struct node *folder, const char *name, size_t len);

/* The node that shows the path `rest` inside the object of `node`, or NULL if that path is hidden or
 * missing. */
struct node *view_beneath(struct view *v, struct node *node, const char *rest);

/* The deepest known node on a path that has no links, and what remains of the path. Asks the host nothing. */
const struct node *view_nearest(const struct view *v, const char *path, const char **rest);

/* Removes the children for which `goes` returns true. If `goes` is NULL, removes all of them. */
void view_drop_children(struct node *folder, bool (*goes)(const struct node *child));

/* Puts a copy of `what` at `path`, making folders on the way. The path and the tree pointers of `what` are
 * ignored. */
struct node *view_put(struct view *v, const char *path, const struct node *what, struct err *e);

/* As view_put(), but does nothing if something is at `path` already, or if `path` would have to be created in
 * a host folder. */
void view_offer(struct view *v, const char *path, const struct node *what);

/* Puts a host object at `path`. If it is already there, it gains the access of `what`. */
struct node *view_show(struct view *v, const char *path, struct node what, struct err *e);

/* Gives more access to a host object that is already shown, and to what is known beneath it. */
void view_widen(struct view *v, struct node *node, unsigned access);

/* Recreates in the view the host's links that led to `object`. */
void view_offer_links(struct view *v, const struct host_object *object);

bool view_can_split(const struct node *folder);
MUST_USE int view_split(struct view *v, struct node *folder, struct err *e);

/* Adds a child to its parent's index. */
void node_index(struct node *child);

/* Every node, parents first: for (n = root; n; n = node_after(n)). */
struct node *node_after(const struct node *node);

/* A node for the object, with no position yet. */
struct node node_of(const struct host_object *object, unsigned access, const char *wanted_by);

/* Names the object at `rest` beneath the node, so that every place which shows the object gives the same
 * name. For a host file, the name is its real path. The capsule's own files get the byte OBJECT_OWN before
 * the path, and files in a scratch folder OBJECT_SCRATCH, so that no deny of a host path matches them. */
NEVER_NULL const char *node_object(struct arena *a, const struct node *node, const char *rest);
enum { OBJECT_OWN = 1, OBJECT_SCRATCH = 2 };

/* Does the node show the very object that its parent's host folder has under that name? */
bool node_continues(const struct node *node);

/* What the kernel permits here: ACTION_READ, ACTION_WRITE and ACTION_SPAWN. */
unsigned node_actions(const struct node *node);

/* Does the node show an object, or is it a folder in which the program can make files of its own? */
static inline bool node_holds_files(const struct node *node) {
    bool is_scratch = node->kind == NODE_SCRATCH && (node->access & ACCESS_WRITE);
    return node->kind != NODE_LINK && (node->host || is_scratch || node->is_appdata);
}

/* An object that is only supposed to exist (see resolver.h) starts as a folder. This turns it into a file,
 * unless something already relies on its being a folder. */
static inline void node_suppose_file(struct node *node) {
    if (node->kind == NODE_HOST && !node->ino && !node->wanted_by && !node->children)
        node->type = S_IFREG;
}

/* Does Ambit create this node, or is it already there in a host folder? */
static inline bool node_is_made(const struct node *node) {
    return node->parent && node->parent->kind != NODE_HOST;
}

/* Can the program change the host's tree through this node? */
static inline bool node_is_writable(const struct node *node) {
    return node->kind == NODE_HOST && (node->access & (ACCESS_WRITE | ACCESS_DEVICE)) == ACCESS_WRITE;
}
