#include "helpers/membrane/locks.h"

#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/mem.h"
#include "helpers/membrane/quota.h"
#include "helpers/membrane/waits.h"

enum { SQLITE_IN_USE_BYTE = 128 };

/* The kernel names an owner for each record lock. Each owner gets an open file description of its own on the
 * host's file, and its locks are taken on that description. */
struct lock_owner {
    uint64_t id;
    int fd;
    bool shares_index;
    const struct handle *handle; /* that it last locked through */
    size_t waits;
    struct lock_owner *next;
};

bool locks_reserve_wal_index(struct handle *handle) {
    struct node *node = handle->node;
    if (node->index.opens == 0) {
        struct flock in_use = { .l_type = F_WRLCK, .l_start = SQLITE_IN_USE_BYTE, .l_len = 1 };
        AUTO_FD int guard = handle->is_writable ? node_reopen(handle->fd, O_RDWR) : -1;
        if (guard < 0 || fcntl(guard, F_OFD_SETLK, &in_use) < 0 ||
            (node->index.domain = memfd_create("locks", MFD_CLOEXEC)) < 0)
            return false;
        node->index.guard = fd_move(&guard);
    }
    node->index.opens++;
    return handle->shares_index = true;
}

static int domain_of(const struct handle *handle) {
    return handle->shares_index ? handle->node->index.domain : handle->fd;
}

static struct lock_owner *find_owner(const struct handle *handle, uint64_t id) {
    struct lock_owner *owner = handle->node->owners;
    while (owner && (owner->id != id || owner->shares_index != handle->shares_index))
        owner = owner->next;
    return owner;
}

/* If the file's mode no longer lets it be opened, one owner can have the handle's own description. */
static int open_description(struct handle *handle) {
    int fd = node_reopen(domain_of(handle), O_RDWR);
    if (fd < 0 && !handle->is_writable)
        fd = node_reopen(domain_of(handle), O_RDONLY);
    if (fd >= 0 || handle->is_lent || handle->shares_index)
        return fd;
    handle->is_lent = true;
    return fcntl(handle->fd, F_DUPFD_CLOEXEC, 0);
}

static struct lock_owner *add_owner(struct handle *handle, uint64_t id) {
    int fd = open_description(handle);
    if (fd < 0)
        return NULL;
    struct lock_owner *owner = mem_alloc(1, sizeof *owner);
    *owner = (struct lock_owner){
        .id = id, .fd = fd, .shares_index = handle->shares_index, .next = handle->node->owners
    };
    return handle->node->owners = owner;
}

/* Unlocks and frees the owners with this id or, if `id` is NULL, those of this handle. An owner that is
 * waiting for a lock is not freed. */
static void drop_owners(const struct handle *handle, const uint64_t *id) {
    for (struct lock_owner **link = &handle->node->owners, *owner = NULL; (owner = *link);) {
        bool is_meant = id ? owner->id == *id : owner->handle == handle;
        if (is_meant)
            fcntl(owner->fd, F_OFD_SETLK, &(struct flock){ .l_type = F_UNLCK });
        if (!is_meant || owner->waits) {
            link = &owner->next;
            continue;
        }
        *link = owner->next;
        close(owner->fd);
        free(owner);
    }
}

/* The kernel does not say when a program's own open-file-description locks end. */
void locks_release(struct handle *handle) {
    struct node *node = handle->node;
    drop_owners(handle, NULL);
    if (handle->shares_index && --node->index.opens == 0) {
        close(node->index.domain);
        close(node->index.guard);
    }
}

static void on_flush(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *fi) {
    drop_owners(handle_of(fi), &fi->lock_owner);
    reply_status(req, 0);
}

/* Whoever takes a lock must see what its last holder wrote. */
static void answer(const struct wait *wait, int result) {
    struct node *node = wait->node;
    int code = result < 0 ? errno : 0;
    if (result == 0 && !node->index.opens) {
        node->is_doubtful |= !quota_is_private();
        if (membrane.order.has_tally)
            fuse_lowlevel_notify_inval_inode(membrane.session, node_id(node), -1, 0);
    }
    if (wait->owner)
        wait->owner->waits--;
    fuse_reply_err(wait->req, code);
}

static int take_record(const struct wait *wait, bool blocks) {
    return fcntl(wait->fd, blocks ? F_OFD_SETLKW : F_OFD_SETLK, &wait->range);
}

static int take_whole(const struct wait *wait, bool blocks) {
    return flock(wait->fd, wait->operation | (blocks ? 0 : LOCK_NB));
}

static void take(const struct wait *wait, bool may_block) {
    int result = wait->take(wait, false);
    if (result == 0 || errno != EAGAIN || !may_block || wait_start(wait) < 0)
        answer(wait, result);
}

static void on_setlk(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *fi, struct flock *range,
                     int may_block) {
    struct handle *handle = handle_of(fi);
    struct lock_owner *owner = find_owner(handle, fi->lock_owner);
    if (!owner && (range->l_type == F_UNLCK || !(owner = add_owner(handle, fi->lock_owner)))) {
        fuse_reply_err(req, range->l_type == F_UNLCK ? 0 : ENOLCK);
        return;
    }
    range->l_pid = 0;
    owner->handle = handle;
    owner->waits++;
    take(&(struct wait){ req, owner->fd, take_record, answer, handle->node, owner, .range = *range },
         may_block);
}

static void on_getlk(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *fi, struct flock *range) {
    const struct lock_owner *owner = find_owner(handle_of(fi), fi->lock_owner);
    range->l_pid = 0;
    if (fcntl(owner ? owner->fd : domain_of(handle_of(fi)), F_OFD_GETLK, range) < 0) {
        reply_status(req, -1);
        return;
    }
    range->l_pid = 0;
    fuse_reply_lock(req, range);
}

static void on_flock(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *fi, int operation) {
    const struct handle *handle = handle_of(fi);
    take(&(struct wait){ req, handle->fd, take_whole, answer, handle->node, .operation = operation },
         !(operation & LOCK_NB));
}

void locks_register(struct fuse_lowlevel_ops *ops) {
    ops->flush = on_flush;
    ops->setlk = on_setlk;
    ops->getlk = on_getlk;
    ops->flock = on_flock;
}
