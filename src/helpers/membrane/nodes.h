/* The files that the kernel knows. A folder keeps an O_PATH descriptor. Anything else has one only while it
 * is open or lately used, and is otherwise found again by its name. No link is ever followed. */
#pragma once

#include "helpers/membrane/membrane.h"

struct node {
    dev_t dev;
    ino_t ino;
    mode_t type;
    int fd; /* or -1 */
    struct node *parent;
    char *name;
    uint64_t references; /* the kernel's lookups, the handles, and the nodes whose parent it is */
    size_t opens;
    struct node **recent; /* its place among the lately used */

    struct timespec cached_ctime;
    bool is_doubtful; /* the cache may be stale although the ctime is the same */
    bool is_held;     /* see quota_hold() */

    struct lock_owner *owners;
    struct {
        size_t opens;
        int guard, domain;
    } index; /* see locks_reserve_wal_index() */
};

MUST_USE int nodes_init(struct err *e);
struct node *node_of(fuse_ino_t id);
fuse_ino_t node_id(const struct node *node);
struct node *node_find(const struct stat *st); /* or NULL */

/* Borrowed, for this request. ESTALE has the kernel look the name up again. */
int node_fd(struct node *node);
int node_open_child(struct node *parent, const char *name, struct stat *st); /* as O_PATH */

/* Takes `fd`, which is O_PATH, and adds a reference. */
struct node *node_learn(struct node *parent, const char *name, int fd, const struct stat *st);
void node_move(struct node *node, struct node *parent, const char *name);
void node_forget(struct node *node, uint64_t references);

void node_opened(struct node *node); /* after node_fd() */
void node_closed(struct node *node);

/* Closes the descriptors of deleted files that are not open, which frees their room. */
void nodes_shed_orphans(void);

/* From now on, a file that is not open keeps its descriptor for a second at most. Another run may delete it,
 * and count on its room. */
MUST_USE int nodes_start_expiry(struct err *e);

void nodes_visit(void (*visit)(struct node *node));

/* Might the pages that the kernel has cached be stale? The caller must then have them dropped. */
bool node_has_changed(struct node *node, const struct stat *st);

int node_reopen(int fd, int flags);
