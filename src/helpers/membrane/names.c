/* Finding, making, moving and removing the names in a folder. */
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "helpers/membrane/attributes.h"
#include "helpers/membrane/files.h"
#include "helpers/membrane/quota.h"

/* Takes `fd`. */
static struct node *describe(struct node *parent, const char *name, int fd, struct fuse_entry_param *entry) {
    struct node *node = node_learn(parent, name, fd, &entry->attr);
    entry->ino = node_id(node);
    entry->attr_timeout = entry->entry_timeout = attributes_present(&entry->attr);
    return node;
}

static void reply_entry(fuse_req_t req, struct node *parent, const char *name, int fd,
                        const struct stat *st) {
    if (fd < 0) {
        reply_status(req, -1);
        return;
    }
    struct fuse_entry_param entry = { .attr = *st };
    struct node *node = describe(parent, name, fd, &entry);
    if (fuse_reply_entry(req, &entry) < 0)
        node_forget(node, 1);
}

static void on_lookup(fuse_req_t req, fuse_ino_t parent, const char *name) {
    struct stat st;
    reply_entry(req, node_of(parent), name, node_open_child(node_of(parent), name, &st), &st);
}

static void on_forget(fuse_req_t req, fuse_ino_t id, uint64_t lookups) {
    node_forget(node_of(id), lookups);
    fuse_reply_none(req);
}

/* Returns it as O_PATH. */
static int make(struct node *parent, const char *name, mode_t mode, const char *link, struct stat *st) {
    AUTO_CHANGE struct change change = { 0 };
    mode_t type = mode & S_IFMT;
    if (change_watch(&change, parent->fd) < 0 || change_allow_file(&change, type) < 0)
        return -1;
    int made = link                                 ? symlinkat(link, parent->fd, name)
               : type == S_IFDIR                    ? mkdirat(parent->fd, name, mode & MODE_BITS)
               : type == S_IFREG || type == S_IFIFO ? mknodat(parent->fd, name, type | (mode & MODE_BITS), 0)
                                                    : fail_with(EPERM);
    int fd = made < 0 ? -1 : node_open_child(parent, name, st);
    if (fd >= 0)
        change_add_file(st);
    return fd;
}

static void on_mknod(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode, dev_t device) {
    struct stat st;
    reply_entry(req, node_of(parent), name, make(node_of(parent), name, mode, NULL, &st), &st);
}

static void on_mkdir(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode) {
    on_mknod(req, parent, name, S_IFDIR | (mode & MODE_BITS), 0);
}

static void on_symlink(fuse_req_t req, const char *link, fuse_ino_t parent, const char *name) {
    struct stat st;
    reply_entry(req, node_of(parent), name, make(node_of(parent), name, S_IFLNK, link, &st), &st);
}

static int create(struct node *parent, const char *name, mode_t mode, int flags, struct stat *st) {
    AUTO_CHANGE struct change change = { 0 };
    if (change_watch(&change, parent->fd) < 0 || change_allow_file(&change, S_IFREG) < 0)
        return -1;
    AUTO_FD int fd =
        openat(parent->fd, name, handle_host_flags(flags) | O_CREAT | O_EXCL | O_CLOEXEC, mode & MODE_BITS);
    if (fd < 0 || fstat(fd, st) < 0)
        return -1;
    change_add_file(st);
    return fd_move(&fd);
}

/* Opens a file that someone outside created after the kernel's lookup found nothing. */
static int find_rival(struct node *parent, const char *name, struct stat *st) {
    AUTO_FD int fd = node_open_child(parent, name, st);
    return fd >= 0 && S_ISREG(st->st_mode) ? fd_move(&fd) : fail_with(ESTALE);
}

static void on_create(fuse_req_t req, fuse_ino_t id, const char *name, mode_t mode,
                      struct fuse_file_info *fi) {
    struct node *parent = node_of(id);
    struct fuse_entry_param entry = { 0 };
    AUTO_FD int file = create(parent, name, mode, fi->flags, &entry.attr);
    bool exists = file < 0 && errno == EEXIST && !(fi->flags & O_EXCL);
    int fd = exists ? find_rival(parent, name, &entry.attr) : node_reopen(file, O_PATH);
    if (fd < 0) {
        reply_status(req, -1);
        return;
    }
    struct node *node = describe(parent, name, fd, &entry);
    bool truncates = exists && (fi->flags & O_TRUNC);
    if (truncates)
        entry.attr.st_size = 0;
    if ((truncates && file_resize(node, NULL, 0) < 0) || handle_open(node, fd_move(&file), fi) < 0)
        reply_status(req, -1);
    else if (fuse_reply_create(req, &entry, fi) < 0)
        handle_close(handle_of(fi));
    else
        return;
    node_forget(node, 1);
}

static int add_link(struct node *node, struct node *parent, const char *name, struct stat *st) {
    AUTO_CHANGE struct change change = { 0 };
    if (change_watch(&change, parent->fd) < 0 || change_allow_name(&change) < 0 || node_fd(node) < 0 ||
        linkat(AT_FDCWD, fd_path(node->fd).text, parent->fd, name, AT_SYMLINK_FOLLOW) < 0)
        return -1;
    return node_open_child(parent, name, st);
}

static void on_link(fuse_req_t req, fuse_ino_t id, fuse_ino_t parent, const char *name) {
    struct stat st;
    reply_entry(req, node_of(parent), name, add_link(node_of(id), node_of(parent), name, &st), &st);
}

static int remove_name(struct node *parent, const char *name, int flags) {
    struct stat st;
    AUTO_FD int victim = -1;
    AUTO_CHANGE struct change change = { 0 };
    if (change_watch(&change, parent->fd) < 0)
        return -1;
    victim = node_open_child(parent, name, &st);
    return change_watch(&change, victim) < 0 ? -1 : unlinkat(parent->fd, name, flags);
}

static void on_unlink(fuse_req_t req, fuse_ino_t parent, const char *name) {
    reply_status(req, remove_name(node_of(parent), name, 0));
}

static void on_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name) {
    reply_status(req, remove_name(node_of(parent), name, AT_REMOVEDIR));
}

static void follow_move(struct node *parent, const char *name) {
    struct stat st;
    struct node *node = fstatat(parent->fd, name, &st, AT_SYMLINK_NOFOLLOW) < 0 ? NULL : node_find(&st);
    if (node)
        node_move(node, parent, name);
}

static int move(struct node *from, const char *name, struct node *to, const char *new_name, unsigned flags) {
    struct stat st;
    AUTO_FD int victim = -1;
    AUTO_CHANGE struct change change = { 0 };
    if (flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_EXCHANGE))
        return fail_with(EINVAL);
    if (change_watch(&change, to->fd) < 0 || (from != to && change_watch(&change, from->fd) < 0))
        return -1;
    victim = node_open_child(to, new_name, &st);
    if (victim < 0 && errno != ENOENT)
        return -1;
    /* Within a folder it needs no room, so that a program can finish saving when the quota is full. */
    if (victim >= 0 ? change_watch(&change, victim) < 0 : from != to && change_allow_name(&change) < 0)
        return -1;
    if (renameat2(from->fd, name, to->fd, new_name, flags) < 0)
        return -1;
    follow_move(to, new_name);
    if (flags & RENAME_EXCHANGE)
        follow_move(from, name);
    return 0;
}

static void on_rename(fuse_req_t req, fuse_ino_t from, const char *name, fuse_ino_t to, const char *new_name,
                      unsigned flags) {
    reply_status(req, move(node_of(from), name, node_of(to), new_name, flags));
}

void names_register(struct fuse_lowlevel_ops *ops) {
    ops->lookup = on_lookup;
    ops->forget = on_forget;
    ops->mknod = on_mknod;
    ops->mkdir = on_mkdir;
    ops->symlink = on_symlink;
    ops->create = on_create;
    ops->link = on_link;
    ops->unlink = on_unlink;
    ops->rmdir = on_rmdir;
    ops->rename = on_rename;
}
