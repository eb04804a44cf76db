/* A folder's descriptor alone is no capability: Landlock keeps another sandbox from opening its files, and
 * ".." leads out of it. So a folder travels as a mount of its own, and is attached in the sandbox that
 * receives it. */

#include <errno.h>
#include <stdio.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "monitor/portal/portal.h"
#include "plan/host.h"

enum held { HELD_NOT, HELD_READ_ONLY, HELD_WRITABLE };

/* That it is open to read shows that Landlock lets the program read there, which a new place would not know.
 */
static bool is_readable(int fd, mode_t type) {
    struct stat st;
    int flags = fcntl(fd, F_GETFL);
    return flags >= 0 && !(flags & O_PATH) &&
           ((flags & O_ACCMODE) == O_RDONLY || (flags & O_ACCMODE) == O_RDWR) && fstat(fd, &st) == 0 &&
           (st.st_mode & S_IFMT) == type;
}

static bool is_read_only(int fd) {
    struct statvfs mount;
    return fstatvfs(fd, &mount) == 0 && (mount.f_flag & ST_RDONLY);
}

/* Is it guarded by more than its mount's flags? A copy has neither this place's Landlock rules nor its pins,
 * and its covers fall off when it is detached. Copies of copies would double each time. */
static bool is_special(const struct plan *plan, int fd) {
    AUTO_ARENA struct arena a = { 0 };
    const char *path = host_read_link(&a, fd_path(fd).text);
    if (!path || *path != '/' || path_within(PLAN_HELD_READ, path) || path_within(PLAN_HELD_WRITE, path))
        return true;
    for (const struct node *node = plan->paths.view.root; node; node = node_after(node)) {
        bool is_odd = node->kind == NODE_PROC || node->kind == NODE_PTYS || (node->access & ACCESS_DEVICE) ||
                      (node->kind == NODE_SCRATCH && !(node->access & ACCESS_WRITE));
        if (((is_odd || node->pinned) && path_within(node->path, path)) ||
            (is_odd && path_within(path, node->path)))
            return true;
    }
    return false;
}

/* Returns a new mount of the request's descriptor. */
static int copy(const struct exchange *x, mode_t type, bool to_read_only, struct err *e) {
    if (!is_readable(x->fds[0], type))
        return err_set(e, type == S_IFDIR ? "that is not a folder that the program can read"
                                          : "that is not a file that is open to read");
    if (type == S_IFDIR && is_special(x->monitor->plan, x->fds[0]))
        return err_set(
            e, "that folder holds a denied path, a device or a part of the sandbox: use one beneath it");
    int tree = sandbox_copy_own(x->monitor->sandbox, x->fds[0], type == S_IFDIR,
                                to_read_only ? MOUNT_ATTR_RDONLY : 0);
    return tree < 0 ? err_set(e, "only what is in this sandbox's own tree can be narrowed or passed on")
                    : tree;
}

/* Writes the place into the reply, and returns it. */
static const char *place_of(struct exchange *x, size_t slot, enum held how) {
    (void)snprintf(x->reply.text, sizeof x->reply.text, "%s/%zu",
                   how == HELD_WRITABLE ? PLAN_HELD_WRITE : PLAN_HELD_READ, slot + 1);
    return x->reply.text;
}

static int attach(struct exchange *x, int tree, struct err *e) {
    uint8_t *held = x->monitor->held;
    size_t slot = 0;
    while (slot < COUNT(x->monitor->held) && held[slot] != HELD_NOT)
        slot++;
    if (slot == COUNT(x->monitor->held))
        return err_set(e, "the program holds the limit of %zu folders: release some", slot);
    enum held how = is_read_only(tree) ? HELD_READ_ONLY : HELD_WRITABLE;
    const char *path = place_of(x, slot, how);
    if (sandbox_adopt(x->monitor->sandbox, tree, path) < 0) {
        sandbox_detach(x->monitor->sandbox, path);
        return err_set(e, "that is not a packed folder, or it has been unpacked already");
    }
    held[slot] = (uint8_t)how;
    return 0;
}

int held_serve_read_only_file(struct exchange *x, struct err *e) {
    int fd = x->fds[0];
    bool is_already =
        is_readable(fd, S_IFREG) && is_read_only(fd) && (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY;
    x->given[0] = is_already ? fd_move(&x->fds[0]) : copy(x, S_IFREG, true, e);
    return x->given[0] < 0 ? -1 : 0;
}

int held_serve_read_only_folder(struct exchange *x, struct err *e) {
    AUTO_FD int tree = copy(x, S_IFDIR, true, e);
    return tree < 0 ? -1 : attach(x, tree, e);
}

int held_serve_pack(struct exchange *x, struct err *e) {
    x->given[0] = copy(x, S_IFDIR, is_read_only(x->fds[0]), e);
    return x->given[0] < 0 ? -1 : 0;
}

/* The folder may hold sockets of the host's, so every addressed send must come to the monitor. */
int held_serve_unpack(struct exchange *x, struct err *e) {
    if (x->fds[0] < 0 || !x->monitor->plan->shows_host_sockets)
        return err_set(e, "this program has no rule by which it could be given a folder");
    return attach(x, x->fds[0], e);
}

int held_serve_drop(struct exchange *x, UNUSED struct err *e) {
    uint8_t *held = x->monitor->held;
    const char *path = REQUEST_TEXT(x->request->word);
    for (size_t slot = 0; slot < COUNT(x->monitor->held); slot++) {
        if (held[slot] != HELD_NOT && text_equal(path, place_of(x, slot, held[slot]))) {
            sandbox_detach(x->monitor->sandbox, path);
            held[slot] = HELD_NOT;
            return 0;
        }
    }
    return -ENOENT;
}
