#include "capsule/unpack.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"

/* Up to this many entries are synced one by one, which spares waiting for other programs' writes. */
enum { FEW_ENTRIES = 32 };

static int check_room(int fd, const entry_vec *entries, struct err *e) {
    uint64_t needed = 0;
    VEC_FOR (entry, entries)
        needed += entry->size;
    struct statvfs fs;
    if (fstatvfs(fd, &fs) < 0 || fs.f_blocks == 0 || fs.f_frsize == 0 || needed / fs.f_frsize <= fs.f_bfree)
        return 0;
    err_fill(e, ENOSPC, "unpacking takes %" PRIu64 " bytes, more than the disk has free", needed);
    return err_hint(e, "free some space there");
}

/* Makes a link to `target` or, if that is NULL, a folder. */
static int make_node(int root_fd, const char *path, const char *target, struct err *e) {
    const char *name = path_name(path);
    AUTO_FD int parent_fd = -1;
    if (name != path) {
        char parent[PATH_MAX];
        *(char *)mempcpy(parent, path, (size_t)(name - path)) = '\0';
        parent_fd = fd_open(root_fd, parent, O_PATH | O_DIRECTORY, 0, RESOLVE_STRICT);
    }
    int at = name == path ? root_fd : parent_fd;
    if (at < 0 || (target ? symlinkat(target, at, name) : mkdirat(at, name, 0755)) < 0)
        return err_sys(e, "cannot create '%s'", path);
    return 0;
}

static int make_folder(int root_fd, const char *path, struct err *e) {
    return make_node(root_fd, path, NULL, e);
}

/* Visits each folder once, parents first. */
static int each_folder(int root_fd, const entry_vec *entries, int (*visit)(int, const char *, struct err *),
                       struct err *e) {
    AUTO_BUF struct buf folder = { 0 };
    VEC_FOR (entry, entries) {
        const char *slash = entry->path + listing_known_prefix(entries, entry);
        for (; (slash = strchr(slash, '/')); slash++) {
            buf_truncate(&folder, 0);
            buf_add(&folder, entry->path, (size_t)(slash - entry->path));
            if (visit(root_fd, folder.data, e) < 0)
                return -1;
        }
        if (S_ISDIR(entry->mode) && visit(root_fd, entry->path, e) < 0)
            return -1;
    }
    return 0;
}

int unpack_prepare(const struct destination *to, const entry_vec *entries, struct err *e) {
    return check_room(to->fd, entries, e) < 0 ? -1 : each_folder(to->fd, entries, make_folder, e);
}

int unpack_file(const struct destination *to, const struct entry *entry, struct err *e) {
    mode_t mode = entry->mode & 0755;
    if (to->world_readable)
        mode = entry->mode & S_IXUSR ? 0755 : 0644;
    int fd = fd_open(to->fd, entry->path, O_WRONLY | O_CREAT | O_EXCL, mode, RESOLVE_STRICT);
    return fd < 0 ? err_sys(e, "cannot create '%s'", entry->path) : fd;
}

int unpack_link(const struct destination *to, const struct entry *entry, const char *target, struct err *e) {
    return make_node(to->fd, entry->path, target, e);
}

static int sync_path(int root_fd, const char *path, struct err *e) {
    AUTO_FD int fd = fd_open(root_fd, path, O_RDONLY, 0, RESOLVE_STRICT);
    return fd < 0 || fsync(fd) < 0 ? err_sys(e, "cannot write '%s' to the disk", path) : 0;
}

int unpack_sync(const struct destination *to, const entry_vec *entries, struct err *e) {
    if (entries->len > FEW_ENTRIES)
        return syncfs(to->fd) < 0 ? err_sys(e, "cannot write to the disk") : 0;
    VEC_FOR (entry, entries)
        if (S_ISREG(entry->mode) && sync_path(to->fd, entry->path, e) < 0)
            return -1;
    return each_folder(to->fd, entries, sync_path, e) < 0 ? -1 : sync_path(to->fd, ".", e);
}

void unpack_undo(const struct destination *to) {
    AUTO_ARENA struct arena a = { 0 };
    string_vec names = { 0 };
    struct err e;
    if (dir_list(&a, to->fd, ".", &names, &e) < 0)
        err_print(&e);
    VEC_FOR (name, &names)
        if (dir_remove(to->fd, *name, &e) < 0)
            err_print(&e);
}
