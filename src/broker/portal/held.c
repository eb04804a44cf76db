/* A folder's descriptor alone is no capability: Landlock keeps another sandbox from opening its files, and
 * ".." leads out of it. So a folder travels as a mount of its own, and is attached in the sandbox that
 * receives it. */
#include "broker/portal/capabilities.h"

#include <errno.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "plan/host.h"

static void refuse(struct varlink_call *call, const char *why) {
    struct err e;
    err_fill(&e, 0, "%s", why);
    varlink_fail(call, CAPABILITIES_INTERFACE ".Unsupported", &e);
}

/* That it is open to read shows that Landlock lets the program read there, which a new place would not know.
 */
static bool is_readable(const struct varlink_call *call, mode_t type) {
    struct stat st;
    int flags = call->fds.len == 1 ? fcntl(call->fds.items[0], F_GETFL) : -1;
    return flags >= 0 && !(flags & O_PATH) &&
           ((flags & O_ACCMODE) == O_RDONLY || (flags & O_ACCMODE) == O_RDWR) &&
           fstat(call->fds.items[0], &st) == 0 && (st.st_mode & S_IFMT) == type;
}

static bool is_read_only(int fd) {
    struct statvfs mount;
    return fstatvfs(fd, &mount) == 0 && (mount.f_flag & ST_RDONLY);
}

/* Is it guarded by more than its mount's flags? A copy has neither this place's Landlock rules nor its pins,
 * and its covers fall off when it is detached. Copies of copies would double each time. */
static bool is_special(const struct portal *portal, int fd) {
    AUTO_ARENA struct arena a = { 0 };
    const char *path = host_read_link(&a, fd_path(fd).text);
    if (!path || *path != '/' || path_within(PLAN_HELD_READ, path) || path_within(PLAN_HELD_WRITE, path))
        return true;
    for (const struct node *node = portal->plan->paths.view.root; node; node = node_after(node)) {
        bool is_odd = node->kind == NODE_PROC || node->kind == NODE_PTYS || (node->access & ACCESS_DEVICE) ||
                      (node->kind == NODE_SCRATCH && !(node->access & ACCESS_WRITE));
        if (((is_odd || node->pinned) && path_within(node->path, path)) ||
            (is_odd && path_within(path, node->path)))
            return true;
    }
    return false;
}

/* Returns the mount, or -1 having answered. */
static int copy(struct varlink_call *call, const struct portal *portal, mode_t type, bool to_read_only) {
    int tree = -1;
    if (!is_readable(call, type))
        refuse(call, type == S_IFDIR ? "that is not a folder that the program can read"
                                     : "that is not a file that is open to read");
    else if (type == S_IFDIR && is_special(portal, call->fds.items[0]))
        refuse(call,
               "that folder holds a denied path, a device or a part of the sandbox: use one beneath it");
    else if ((tree = sandbox_copy_own(portal->sandbox, call->fds.items[0], type == S_IFDIR,
                                      to_read_only ? MOUNT_ATTR_RDONLY : 0)) < 0)
        refuse(call, "only what is in this sandbox's own tree can be narrowed or passed on");
    return tree < 0 ? -1 : tree;
}

static void answer_with(struct varlink_call *call, int fd) {
    if (fd >= 0)
        varlink_reply(call, NULL, &(struct varlink_fds){ { fd }, 1 });
}

static const char *place_of(struct arena *a, size_t slot, enum held how) {
    return arena_printf(a, "%s/%zu", how == HELD_WRITABLE ? PLAN_HELD_WRITE : PLAN_HELD_READ, slot + 1);
}

static void attach(struct varlink_call *call, struct portal *portal, int tree) {
    AUTO_ARENA struct arena a = { 0 };
    size_t slot = 0;
    while (slot < COUNT(portal->held) && portal->held[slot] != HELD_NOT)
        slot++;
    enum held how = is_read_only(tree) ? HELD_READ_ONLY : HELD_WRITABLE;
    const char *path = place_of(&a, slot, how);
    if (slot == COUNT(portal->held)) {
        refuse(call, arena_printf(&a, "the program holds the limit of %zu folders: release some", slot));
    } else if (sandbox_adopt(portal->sandbox, tree, path) < 0) {
        sandbox_detach(portal->sandbox, path);
        refuse(call, "that is not a packed folder, or it has been unpacked already");
    } else {
        portal->held[slot] = (uint8_t)how;
        varlink_reply(call, json_pack("{ss}", "path", path), NULL);
    }
}

void held_read_only_file(struct varlink_call *call, void *portal) {
    if (is_readable(call, S_IFREG) && is_read_only(call->fds.items[0]) &&
        (fcntl(call->fds.items[0], F_GETFL) & O_ACCMODE) == O_RDONLY)
        answer_with(call, fd_move(&call->fds.items[0]));
    else
        answer_with(call, copy(call, portal, S_IFREG, true));
}

void held_read_only_directory(struct varlink_call *call, void *portal) {
    AUTO_FD int tree = copy(call, portal, S_IFDIR, true);
    if (tree >= 0)
        attach(call, portal, tree);
}

void held_pack(struct varlink_call *call, void *portal) {
    answer_with(call, copy(call, portal, S_IFDIR, call->fds.len == 1 && is_read_only(call->fds.items[0])));
}

/* The folder may hold sockets of the host's, so every addressed send must be under the broker's eye. */
void held_unpack(struct varlink_call *call, void *context) {
    struct portal *portal = context;
    if (call->fds.len != 1 || !portal->plan->shows_host_sockets)
        refuse(call, "this program has no rule by which it could be given a folder");
    else
        attach(call, portal, call->fds.items[0]);
}

void held_drop(struct varlink_call *call, void *context) {
    AUTO_ARENA struct arena a = { 0 };
    struct portal *portal = context;
    const char *path = json_string_value(json_object_get(call->parameters, "path"));
    size_t slot = path ? strtoul(path_name(path), NULL, 10) - 1 : SIZE_MAX;
    if (slot >= COUNT(portal->held) || !portal->held[slot] ||
        !text_equal(path, place_of(&a, slot, portal->held[slot]))) {
        varlink_refuse_parameter(call, "path");
        return;
    }
    sandbox_detach(portal->sandbox, path);
    portal->held[slot] = HELD_NOT;
    varlink_reply(call, NULL, NULL);
}
