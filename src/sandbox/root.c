/* Mounts the planned view on one tmpfs, and makes it the root. The supervisor creates what is in the tmpfs
 * itself (made_files.c).
 *
 * The tmpfs is mounted on top of the host's root. Look-ups from a process's root do not see that mount, so
 * host paths keep working until the pivot. Working mounts go in its /proc folder, which procfs then hides. */
#include "sandbox/init.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"
#include "base/text.h"
#include "sandbox/advice.h"

#define SEALED (MOUNT_ATTR_RDONLY | MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV | MOUNT_ATTR_NOEXEC)

int root_new_mount(const char *type, const char *const *options, unsigned attributes) {
    AUTO_FD int context = fsopen(type, FSOPEN_CLOEXEC);
    for (; context >= 0 && *options; options += 2)
        if (fsconfig(context, FSCONFIG_SET_STRING, options[0], options[1], 0) < 0)
            return -1;
    if (context < 0 || fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) < 0)
        return -1;
    return fsmount(context, FSMOUNT_CLOEXEC, attributes);
}

/* A private copy of the mounts at `path`: what the host mounts later must not appear, unrestricted, in it. */
static int copy_mount(int dir_fd, const char *path, unsigned recursive, uint64_t set, uint64_t clear) {
    const unsigned lookup = AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | recursive;
    AUTO_FD int tree = open_tree(dir_fd, path, OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | lookup);
    struct mount_attr attributes = { .attr_set = set, .attr_clr = clear, .propagation = MS_PRIVATE };
    if (tree < 0 || mount_setattr(tree, "", AT_EMPTY_PATH | recursive, &attributes, sizeof attributes) < 0)
        return -1;
    return fd_move(&tree);
}

/* Takes `tree`, which may be -1. */
static int attach(int tree, int dir_fd, const char *path) {
    AUTO_FD int owned = tree;
    return owned < 0 ? -1
                     : move_mount(owned, "", dir_fd, path, MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_T_EMPTY_PATH);
}

int root_copy_host(const struct node *node) {
    AUTO_FD int fd = fd_open(AT_FDCWD, node->host, O_PATH, 0, RESOLVE_NO_SYMLINKS);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) < 0)
        return -1;
    if (st.st_dev != node->dev || st.st_ino != node->ino) {
        errno = ESTALE;
        return -1;
    }
    uint64_t set = MOUNT_ATTR_NOSUID;
    set |= node_is_writable(node) ? 0 : MOUNT_ATTR_RDONLY;
    set |= node->access & ACCESS_DEVICE ? 0 : MOUNT_ATTR_NODEV;
    set |= node->access & ACCESS_NO_EXEC ? MOUNT_ATTR_NOEXEC : 0;
    return copy_mount(fd, "", AT_RECURSIVE, set, 0);
}

static int copy_cover(int root, const struct node *node) {
    const char *blank = node->type == S_IFDIR ? "proc/blank-folder" : "proc/blank-file";
    if (made_files_point(root, blank, node->type == S_IFDIR, 0) < 0 && errno != EEXIST)
        return -1;
    return copy_mount(root, blank, 0, SEALED, 0);
}

static int copy_text(int root) {
    static unsigned count;
    return copy_mount(root, made_files_hidden_text(count++).text, 0, SEALED, 0);
}

/* Keeps the program from renaming or removing `target`. The kernel refuses both for a file that is a mount
 * point anywhere in the namespace, so a hidden copy of it gets a mount on top. A mount at the visible place
 * would do too, but rename() and link() fail across mounts. */
static int pin(int root, int target, const struct node *node) {
    static unsigned count;
    char path[32];
    (void)snprintf(path, sizeof path, "proc/pin-%u", count++);
    if (made_files_point(root, path, node->type == S_IFDIR, 0) < 0 ||
        attach(copy_mount(target, "", AT_RECURSIVE, SEALED, 0), root, path) < 0)
        return -1;
    return attach(copy_cover(root, node), root, path);
}

static int overlay(int root, const struct node *node) {
    if (!node->overlaid && !node->pinned)
        return 0;
    AUTO_FD int target = fd_open(root, node->path + 1, O_PATH | O_NOFOLLOW, 0, RESOLVE_STRICT);
    struct stat st;
    if (target < 0 || fstat(target, &st) < 0)
        return -1;
    if (S_ISLNK(st.st_mode) != (node->kind == NODE_LINK)) {
        errno = ESTALE;
        return -1;
    }
    if (!node->overlaid)
        return pin(root, target, node);
    if (node->kind == NODE_TEXT)
        return attach(copy_text(root), target, "");
    return attach(node->kind == NODE_COVER ? copy_cover(root, node) : root_copy_host(node), target, "");
}

static int take_copy(const struct init *init, const struct node *node) {
    VEC_FOR (copy, &init->early_copies)
        if (copy->node == node)
            return fd_move(&copy->tree);
    return root_copy_host(node);
}

/* An entry of a split folder that no rule names may have been removed since planning, as often happens in
 * /tmp. It is then left out. */
static int mount_host(const struct init *init, const struct node *node) {
    int result = attach(take_copy(init, node), init->root, node->path + 1);
    if (result < 0 && errno == ENOENT && !node->wanted_by && !node->children)
        return unlinkat(init->bare, node->path + 1, node->type == S_IFDIR ? AT_REMOVEDIR : 0);
    return result;
}

static int mount_node(const struct init *init, const struct node *node) {
    int root = init->root;
    const char *path = node->path + 1;
    if (!node_is_made(node))
        return overlay(root, node);
    switch (node->kind) {
    case NODE_HOST:
        return mount_host(init, node);
    case NODE_SCRATCH:
        return attach(copy_mount(root, path, 0, node->access & ACCESS_NO_EXEC ? MOUNT_ATTR_NOEXEC : 0,
                                 MOUNT_ATTR_RDONLY),
                      root, path);
    case NODE_PTYS:
        return attach(root_new_mount("devpts", (const char *[]){ "ptmxmode", "0666", "mode", "0620", NULL },
                                     MOUNT_ATTR_NOSUID | MOUNT_ATTR_NOEXEC),
                      root, path);
    case NODE_FOLDER:
    case NODE_COVER:
        /* A made folder in /tmp stands for one of the host's. A write there must fail, or the program would
         * believe that it had reached the host. */
        return node->parent->kind == NODE_SCRATCH
                   ? attach(copy_mount(root, path, 0, MOUNT_ATTR_RDONLY, 0), root, path)
                   : 0;
    default:
        return 0;
    }
}

static int cover_proc_files(const struct init *init) {
    VEC_FOR (name, &init->plan->proc_covers)
        if (attach(copy_mount(init->root, "dev/null", 0, SEALED, 0), init->proc, *name) < 0 &&
            errno != ENOENT)
            return -1;
    return 0;
}

static int explain_proc(struct err *e) {
    err_fill_errno(e, "cannot mount a private /proc");
    return advice_proc(e);
}

/* Root owns the files in /proc, so root's is read-only. */
int root_make_proc(struct init *init, struct err *e) {
    bool is_root = init->uid == 0;
    init->proc = root_new_mount("proc", (const char *[]){ "hidepid", "ptraceable", NULL },
                                is_root ? SEALED : SEALED & ~MOUNT_ATTR_RDONLY);
    return init->proc < 0 ? explain_proc(e) : 0;
}

static int mount_proc(const struct init *init, struct err *e) {
    if (move_mount(init->proc, "", init->root, "proc", MOVE_MOUNT_F_EMPTY_PATH) < 0 ||
        cover_proc_files(init) < 0)
        return explain_proc(e);
    return 0;
}

static int pivot(int root) {
    struct mount_attr read_only = { .attr_set = MOUNT_ATTR_RDONLY };
    if (mount_setattr(root, "", AT_EMPTY_PATH, &read_only, sizeof read_only) < 0 || fchdir(root) < 0 ||
        syscall(SYS_pivot_root, ".", ".") < 0)
        return -1;
    return umount2(".", MNT_DETACH);
}

static int explain_mount(const struct node *node, struct err *e) {
    err_fill_errno(e, "cannot show '%s' in the sandbox", node->host ? node->host : node->path);
    if (e->code == ESTALE)
        return err_hint(e, "it was replaced while Ambit started: run again");
    if (e->code == EACCES)
        return err_hint(e, "without capabilities, root cannot enter other users' folders: use --user");
    return -1;
}

int root_make_tmpfs(struct init *init, struct err *e) {
    init->root = root_new_mount("tmpfs", (const char *[]){ "mode", "0755", NULL },
                                MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV);
    if (init->root < 0 || move_mount(init->root, "", AT_FDCWD, "/", MOVE_MOUNT_F_EMPTY_PATH) < 0) {
        err_fill_errno(e, "cannot mount the sandbox's root");
        return namespaces_explain(e);
    }
    return message_send(init->errands, "", 1, &init->root, 1) < 0 ? err_sys(e, "cannot reach the supervisor")
                                                                  : 0;
}

/* A cgroup counts what is in the tmpfs as it is written. The watchdog only looks now and then, so without a
 * cgroup the tmpfs needs a size of its own. */
int root_limit_tmpfs(struct init *init, struct err *e) {
    const struct limits *limits = init->plan->limits;
    if (limits->mechanism[RESOURCE_MEMORY] != MECHANISM_WATCHDOG)
        return 0;
    char size[32];
    (void)snprintf(size, sizeof size, "%" PRIu64, limits->value[RESOURCE_MEMORY] + MIB);
    AUTO_FD int context = fspick(init->root, "", FSPICK_CLOEXEC | FSPICK_EMPTY_PATH);
    if (context < 0 || fsconfig(context, FSCONFIG_SET_STRING, "size", size, 0) < 0 ||
        fsconfig(context, FSCONFIG_CMD_RECONFIGURE, NULL, NULL, 0) < 0)
        return err_sys(e, "cannot hold the sandbox's private storage to the memory limit");
    return 0;
}

/* Uses the time in which the supervisor creates the mount points. Each copy takes a descriptor, so only the
 * first few are made now. One that fails is tried again in its turn, and the error is told then. */
int root_copy_early(struct init *init, __attribute__((unused)) struct err *e) {
    enum { MOST_COPIES = 48 };
    struct rlimit files = { 0 };
    getrlimit(RLIMIT_NOFILE, &files);
    size_t room = files.rlim_cur >= 4 * MOST_COPIES + init->listener_count ? MOST_COPIES : 0;
    for (const struct node *node = init->plan->paths.view.root; node && init->early_copies.len < room;
         node = node_after(node)) {
        int tree = node->kind == NODE_HOST && node_is_made(node) ? root_copy_host(node) : -1;
        if (tree >= 0)
            VEC_PUSH(&init->arena, &init->early_copies, (struct early_copy){ node, tree });
    }
    return 0;
}

int root_build(struct init *init, struct err *e) {
    const struct node *top = init->plan->paths.view.root;
    init->bare = open_tree(init->root, "", OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_EMPTY_PATH);
    if (init->bare < 0 || mkdirat(init->root, "proc/bare", 0) < 0 ||
        move_mount(init->bare, "", init->root, "proc/bare", MOVE_MOUNT_F_EMPTY_PATH) < 0)
        return err_sys(e, "cannot mount the sandbox's private storage");
    for (const struct node *node = top->children; node; node = node_after(node))
        if (mount_node(init, node) < 0)
            return explain_mount(node, e);
    if (mount_proc(init, e) < 0)
        return -1;
    return pivot(init->root) < 0 ? err_sys(e, "cannot enter the sandbox's root") : 0;
}
