#include "helpers/membrane/nodes.h"

#include <search.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/mem.h"
#include "base/text.h"
#include "base/thread.h"

enum { RECENT_NODES = 64, RECENT_S = 1, TICK_MS = 20, COARSE_TICK_MS = 2000 };

static void *tree;
static struct node *root;
static struct node *recent[RECENT_NODES];
static size_t next_recent;
static pthread_cond_t has_more_recent = PTHREAD_COND_INITIALIZER;

static int compare(const void *left, const void *right) {
    const struct node *a = left;
    const struct node *b = right;
    if (a->ino != b->ino)
        return a->ino < b->ino ? -1 : 1;
    if (a->dev != b->dev)
        return a->dev < b->dev ? -1 : 1;
    return (int)a->type - (int)b->type; /* a deleted file's number is used again */
}

struct node *node_find(const struct stat *st) {
    const struct node key = { .dev = st->st_dev, .ino = st->st_ino, .type = st->st_mode & S_IFMT };
    struct node **found = tfind(&key, &tree, compare);
    return found ? *found : NULL;
}

static struct node *add(const struct stat *st) {
    struct node *node = mem_alloc(1, sizeof *node);
    *node = (struct node){ .dev = st->st_dev, .ino = st->st_ino, .type = st->st_mode & S_IFMT, .fd = -1 };
    if (!tsearch(node, &tree, compare))
        abort();
    return node;
}

int nodes_init(struct err *e) {
    struct stat st;
    AUTO_FD int fd = open(MEMBRANE_OBJECT, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &st) < 0)
        return err_sys(e, "cannot open what is to be served");
    if (st.st_dev != membrane.order.dev || st.st_ino != membrane.order.ino)
        return err_set(e, "it was replaced while it was being mounted");
    root = add(&st);
    root->fd = fd_move(&fd);
    root->references = 1;
    return 0;
}

struct node *node_of(fuse_ino_t id) {
    return id == FUSE_ROOT_ID ? root : (struct node *)(uintptr_t)id; // NOLINT(performance-no-int-to-ptr)
}

fuse_ino_t node_id(const struct node *node) {
    return node == root ? FUSE_ROOT_ID : (uintptr_t)node;
}

static bool is_anchored(const struct node *node) {
    return node == root || node->type == S_IFDIR;
}

static void close_if_idle(struct node *node) {
    if (!node->opens && !node->recent && !is_anchored(node))
        fd_drop(&node->fd);
}

static void retire(struct node *node) {
    if (node->recent)
        *node->recent = NULL;
    node->recent = NULL;
    close_if_idle(node);
}

/* Keeps the node's descriptor for a while, so that a file which is replaced between a lookup and the open can
 * still be opened. */
static void keep_awhile(struct node *node) {
    if (is_anchored(node))
        return;
    if (node->recent)
        *node->recent = NULL;
    struct node **place = &recent[next_recent++ % RECENT_NODES];
    if (*place)
        retire(*place);
    *place = node;
    node->recent = place;
    pthread_cond_signal(&has_more_recent);
}

void nodes_shed_orphans(void) {
    struct stat st;
    for (size_t i = 0; i < RECENT_NODES; i++)
        if (recent[i] && fstat(recent[i]->fd, &st) == 0 && st.st_nlink == 0)
            retire(recent[i]);
}

static void *expire(void *context) {
    pthread_mutex_lock(&membrane.busy);
    for (size_t seen = 0;; seen = next_recent) {
        while (next_recent == seen)
            pthread_cond_wait(&has_more_recent, &membrane.busy);
        pthread_mutex_unlock(&membrane.busy);
        sleep(RECENT_S);
        pthread_mutex_lock(&membrane.busy);
        for (size_t i = 0; i < RECENT_NODES; i++)
            if (recent[i] && recent[i]->type == S_IFREG)
                retire(recent[i]);
    }
    return NULL;
}

int nodes_start_expiry(struct err *e) {
    pthread_t thread;
    return thread_start(&thread, expire, NULL, e);
}

int node_open_child(struct node *parent, const char *name, struct stat *st) {
    if (text_equal(name, "..") || strchr(name, '/'))
        return fail_with(EINVAL);
    AUTO_FD int fd = openat(parent->fd, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    return fd < 0 || fstat(fd, st) < 0 ? -1 : fd_move(&fd);
}

int node_fd(struct node *node) {
    if (node->fd >= 0)
        return node->fd;
    struct stat st;
    AUTO_FD int fd = node_open_child(node->parent, node->name, &st);
    if (fd < 0 && errno != ENOENT)
        return -1;
    if (fd < 0 || node_find(&st) != node)
        return fail_with(ESTALE);
    keep_awhile(node);
    return node->fd = fd_move(&fd);
}

void node_move(struct node *node, struct node *parent, const char *name) {
    if (is_anchored(node) || (node->parent == parent && text_equal(node->name, name)))
        return;
    parent->references++;
    if (node->parent)
        node_forget(node->parent, 1);
    free(node->name);
    node->parent = parent;
    node->name = mem_strdup(name);
}

struct node *node_learn(struct node *parent, const char *name, int fd, const struct stat *st) {
    struct node *node = node_find(st);
    if (!node)
        node = add(st);
    if (node->fd < 0)
        node->fd = fd;
    else
        close(fd);
    node->references++;
    node_move(node, parent, name);
    keep_awhile(node);
    return node;
}

void node_forget(struct node *node, uint64_t references) {
    if (node == root || (node->references -= references) > 0)
        return;
    retire(node);
    fd_drop(&node->fd);
    tdelete(node, &tree, compare);
    if (node->parent)
        node_forget(node->parent, 1);
    free(node->name);
    free(node);
}

void node_opened(struct node *node) {
    node->opens++;
    node->references++;
}

void node_closed(struct node *node) {
    node->opens--;
    close_if_idle(node);
    node_forget(node, 1);
}

static void visit_once(const void *entry, VISIT order, void *context) {
    void (**visit)(struct node *) = context;
    if (order == postorder || order == leaf)
        (*visit)(*(struct node *const *)entry);
}

void nodes_visit(void (*visit)(struct node *node)) {
    twalk_r(tree, visit_once, &visit);
}

/* A second change within one tick of the file system's clock leaves the ctime as it was. */
bool node_has_changed(struct node *node, const struct stat *st) {
    const struct timespec *then = &st->st_ctim;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    bool changed = node->is_doubtful || then->tv_sec != node->cached_ctime.tv_sec ||
                   then->tv_nsec != node->cached_ctime.tv_nsec;
    double age_ms = difftime(now.tv_sec, then->tv_sec) * 1e3 + (double)(now.tv_nsec - then->tv_nsec) / 1e6;
    node->cached_ctime = *then;
    node->is_doubtful = age_ms < (then->tv_nsec ? TICK_MS : COARSE_TICK_MS);
    return changed;
}

/* O_NONBLOCK, or a lease that the host holds on the file would stop every request. */
int node_reopen(int fd, int flags) {
    return fd < 0 ? -1 : open(fd_path(fd).text, flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
}
