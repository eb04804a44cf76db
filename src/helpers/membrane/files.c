#include "helpers/membrane/files.h"

#include <dirent.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/mem.h"
#include "base/text.h"
#include "helpers/membrane/locks.h"
#include "helpers/membrane/quota.h"

struct handle *handle_of(const struct fuse_file_info *fi) {
    return (struct handle *)(uintptr_t)fi->fh; // NOLINT(performance-no-int-to-ptr)
}

int handle_host_flags(int flags) {
    return flags & (O_ACCMODE | O_SYNC | O_DSYNC);
}

/* The kernel refuses a shared map of a file that is open for direct I/O. */
static void choose_caching(struct handle *handle, const struct stat *st, struct fuse_file_info *fi) {
    struct node *node = handle->node;
    if (node->name && text_ends_with(node->name, "-shm")) {
        fi->direct_io = !locks_reserve_wal_index(handle);
        fi->keep_cache = node->index.opens > (handle->shares_index ? 1 : 0);
    } else {
        fi->direct_io = handle->is_writable && !membrane.order.has_tally;
        fi->keep_cache = !node_has_changed(node, st);
    }
}

int handle_open(struct node *node, int fd, struct fuse_file_info *fi) {
    AUTO_FD int file = fd;
    struct stat st;
    if (node->type != S_IFREG && node->type != S_IFDIR)
        return fail_with(EACCES);
    if (file < 0)
        file = node_reopen(node_fd(node), handle_host_flags(fi->flags));
    if (file < 0 || fstat(file, &st) < 0 || quota_hold(node) < 0)
        return -1;
    struct handle *handle = mem_alloc(1, sizeof *handle);
    *handle = (struct handle){ .node = node,
                               .fd = fd_move(&file),
                               .is_writable = (fi->flags & O_ACCMODE) != O_RDONLY };
    node_opened(node);
    fi->fh = (uintptr_t)handle;
    if (node->type == S_IFREG)
        choose_caching(handle, &st, fi);
    return 0;
}

void handle_close(struct handle *handle) {
    locks_release(handle);
    close(handle->fd);
    if (handle->node->opens == 1)
        quota_let_go(handle->node);
    node_closed(handle->node);
    free(handle);
}

int file_resize(struct node *node, const struct handle *handle, off_t length) {
    if (node->type != S_IFREG)
        return fail_with(EINVAL);
    bool is_open = handle && handle->is_writable;
    AUTO_FD int opened = is_open ? -1 : node_reopen(node_fd(node), O_WRONLY);
    int fd = is_open ? handle->fd : opened;
    AUTO_CHANGE struct change change = { 0 };
    if (change_watch(&change, fd) < 0 || change_allow_length(&change, (uint64_t)length) < 0)
        return -1;
    return ftruncate(fd, length);
}

static void on_open(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *fi) {
    if (handle_open(node_of(id), -1, fi) < 0)
        reply_status(req, -1);
    else if (fuse_reply_open(req, fi) < 0)
        handle_close(handle_of(fi));
}

static void on_release(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *fi) {
    handle_close(handle_of(fi));
    reply_status(req, 0);
}

static void on_read(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset, struct fuse_file_info *fi) {
    static char bytes[MIB] __attribute__((aligned(4096)));
    struct fuse_bufvec source = FUSE_BUFVEC_INIT(size);
    source.buf[0].flags = FUSE_BUF_IS_FD | FUSE_BUF_FD_SEEK;
    source.buf[0].fd = handle_of(fi)->fd;
    source.buf[0].pos = offset;
    /* Splicing saves a copy, but a pipe holds only 1 MiB, with the header. */
    if (size <= MIB / 2 || size > sizeof bytes) {
        fuse_reply_data(req, &source, 0);
        return;
    }
    ssize_t len = pread(source.buf[0].fd, bytes, size, offset);
    if (len < 0)
        reply_status(req, -1);
    else
        fuse_reply_buf(req, bytes, (size_t)len);
}

/* Only the host knows where the file ends now. */
static ssize_t write_at(int fd, const struct iovec *data, off_t offset, bool appends) {
    AUTO_CHANGE struct change change = { 0 };
    if (change_watch(&change, fd) < 0)
        return -1;
    off_t start = appends ? change.files[0].before.st_size : offset;
    if (change_allow_length(&change, (uint64_t)start + data->iov_len) < 0)
        return -1;
    return pwritev2(fd, data, 1, offset, appends ? RWF_APPEND : 0);
}

static void on_write(fuse_req_t req, fuse_ino_t id, const char *bytes, size_t size, off_t offset,
                     struct fuse_file_info *fi) {
    ssize_t len = write_at(handle_of(fi)->fd, &(struct iovec){ (void *)bytes, size }, offset,
                           (fi->flags & O_APPEND) && !fi->writepage);
    if (len < 0)
        reply_status(req, -1);
    else
        fuse_reply_write(req, (size_t)len);
}

static int allocate(int fd, int mode, off_t offset, off_t length) {
    AUTO_CHANGE struct change change = { 0 };
    uint64_t end = (uint64_t)offset + (uint64_t)length;
    if (change_watch(&change, fd) < 0)
        return -1;
    if (!(mode & FALLOC_FL_PUNCH_HOLE)) {
        if (change_allow_length(&change, end) < 0)
            return -1;
        /* Blocks past the end would not be counted. */
        if (change.has_begun && (mode & FALLOC_FL_KEEP_SIZE) &&
            end > (uint64_t)change.files[0].before.st_size)
            return fail_with(EOPNOTSUPP);
    }
    return fallocate(fd, mode, offset, length);
}

static void on_fallocate(fuse_req_t req, fuse_ino_t id, int mode, off_t offset, off_t length,
                         struct fuse_file_info *fi) {
    reply_status(req, allocate(handle_of(fi)->fd, mode, offset, length));
}

static void on_fsync(fuse_req_t req, fuse_ino_t id, int only_data, struct fuse_file_info *fi) {
    reply_status(req, (only_data ? fdatasync : fsync)(handle_of(fi)->fd));
}

static void on_lseek(fuse_req_t req, fuse_ino_t id, off_t offset, int whence, struct fuse_file_info *fi) {
    off_t found = lseek(handle_of(fi)->fd, offset, whence);
    if (found < 0)
        reply_status(req, -1);
    else
        fuse_reply_lseek(req, found);
}

/* What does not fit is read again for the next request, which names its offset. */
static void on_readdir(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset, struct fuse_file_info *fi) {
    static char host[32 * KIB] __attribute__((aligned(8)));
    static char reply[sizeof host];
    int fd = handle_of(fi)->fd;
    size = MIN(size, sizeof reply);
    ssize_t len = lseek(fd, offset, SEEK_SET) < 0 ? -1 : getdents64(fd, host, size);
    size_t filled = 0;
    for (ssize_t at = 0; at < len;) {
        const struct dirent64 *entry = (const struct dirent64 *)(host + at);
        const struct stat st = { .st_ino = entry->d_ino, .st_mode = (mode_t)DTTOIF(entry->d_type) };
        size_t needed =
            fuse_add_direntry(req, reply + filled, size - filled, entry->d_name, &st, entry->d_off);
        if (needed > size - filled)
            break;
        filled += needed;
        at += entry->d_reclen;
    }
    if (len < 0)
        reply_status(req, -1);
    else
        fuse_reply_buf(req, reply, filled);
}

void files_register(struct fuse_lowlevel_ops *ops) {
    ops->open = ops->opendir = on_open;
    ops->release = ops->releasedir = on_release;
    ops->fsync = ops->fsyncdir = on_fsync;
    ops->read = on_read;
    ops->write = on_write;
    ops->fallocate = on_fallocate;
    ops->lseek = on_lseek;
    ops->readdir = on_readdir;
}
