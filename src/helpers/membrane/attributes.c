#include "helpers/membrane/attributes.h"

#include <limits.h>
#include <unistd.h>

#include "base/fd.h"
#include "helpers/membrane/files.h"
#include "helpers/membrane/quota.h"

static uid_t user;
static gid_t group;

double attributes_present(struct stat *st) {
    st->st_uid = user;
    st->st_gid = group;
    st->st_mode &= S_IFMT | MODE_BITS;
    st->st_rdev = 0;
    return quota_is_private() ? 1 : 0;
}

/* The kernel's cached pages go stale when the host changes a file. Telling the kernel so directly would wait
 * for reads that this very thread has yet to serve. But before a read, the kernel asks for the attributes
 * with the file's handle, and drops its pages if the mtime is new. So a changed file gets a slightly false
 * mtime in that answer. stat() never sees the false time. */
static void on_getattr(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *fi) {
    static long nudge;
    struct node *node = node_of(id);
    struct stat st;
    int fd = node_fd(node);
    if (fd < 0 || fstat(fd, &st) < 0) {
        reply_status(req, -1);
        return;
    }
    double seconds = attributes_present(&st);
    if (fi && !node->index.opens && node_has_changed(node, &st)) {
        nudge = nudge % 1000000 + 1;
        st.st_mtim.tv_nsec = (st.st_mtim.tv_nsec + nudge) % 1000000000;
        seconds = 0;
    }
    fuse_reply_attr(req, &st, seconds);
}

static struct timespec time_to_set(struct timespec given, bool is_set, bool is_now) {
    return is_set && !is_now ? given : (struct timespec){ .tv_nsec = is_now ? UTIME_NOW : UTIME_OMIT };
}

static int set(struct node *node, const struct stat *st, int which, const struct handle *handle) {
    if (((which & FUSE_SET_ATTR_UID) && st->st_uid != user) ||
        ((which & FUSE_SET_ATTR_GID) && st->st_gid != group))
        return fail_with(EPERM);
    if ((which & FUSE_SET_ATTR_MODE) && node->type == S_IFLNK)
        return fail_with(EOPNOTSUPP);
    if ((which & FUSE_SET_ATTR_SIZE) && file_resize(node, handle, st->st_size) < 0)
        return -1;
    int fd = node_fd(node); /* only now: making room may close it */
    if (fd < 0 || ((which & FUSE_SET_ATTR_MODE) && chmod(fd_path(fd).text, st->st_mode & MODE_BITS) < 0))
        return -1;
    const struct timespec times[] = {
        time_to_set(st->st_atim, which & FUSE_SET_ATTR_ATIME, which & FUSE_SET_ATTR_ATIME_NOW),
        time_to_set(st->st_mtim, which & FUSE_SET_ATTR_MTIME, which & FUSE_SET_ATTR_MTIME_NOW),
    };
    /* Truncating has set the mtime, which only the file's owner could do again. */
    return which & FUSE_SET_ATTR_SIZE ? 0 : utimensat(fd, "", times, AT_EMPTY_PATH);
}

static void on_setattr(fuse_req_t req, fuse_ino_t id, struct stat *st, int which, struct fuse_file_info *fi) {
    if (set(node_of(id), st, which, fi ? handle_of(fi) : NULL) < 0)
        reply_status(req, -1);
    else
        on_getattr(req, id, NULL);
}

static void on_access(fuse_req_t req, fuse_ino_t id, int mask) {
    int fd = node_fd(node_of(id));
    reply_status(req, fd < 0 ? -1 : faccessat(fd, "", mask, AT_EMPTY_PATH | AT_EACCESS));
}

static void on_readlink(fuse_req_t req, fuse_ino_t id) {
    char text[PATH_MAX] = "";
    int fd = node_fd(node_of(id));
    if (fd < 0 || readlinkat(fd, "", text, sizeof text - 1) < 0)
        reply_status(req, -1);
    else
        fuse_reply_readlink(req, text);
}

static void on_statfs(fuse_req_t req, fuse_ino_t id) {
    struct statvfs st;
    if (fstatvfs(node_fd(node_of(FUSE_ROOT_ID)), &st) < 0) {
        reply_status(req, -1);
        return;
    }
    quota_show(&st);
    fuse_reply_statfs(req, &st);
}

void attributes_register(struct fuse_lowlevel_ops *ops) {
    user = geteuid();
    group = getegid();
    ops->getattr = on_getattr;
    ops->setattr = on_setattr;
    ops->access = on_access;
    ops->readlink = on_readlink;
    ops->statfs = on_statfs;
}
