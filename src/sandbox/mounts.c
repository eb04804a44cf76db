/* Mounts that come after the root is built. Init makes them, as errands, only in the part of the tree that
 * Ambit made and the program cannot change. */
#include "sandbox/init.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/message.h"
#include "base/path.h"
#include "base/proc.h"

#define STAGE "proc/stage" /* in the bare tmpfs, which is init's root by then */

static int reopen(const struct init *init, int fd, int flags) {
    char path[32];
    (void)snprintf(path, sizeof path, "self/fd/%d", fd);
    return openat(init->proc, path, flags | O_CLOEXEC);
}

int mounts_open_fuse(const struct init *init, int device) {
    return reopen(init, device,
                  O_RDWR); /* a FUSE device can be mounted only in the user namespace that opened it */
}

int mounts_copy(const struct init *init, const struct errand *errand, int fd) {
    struct mount_attr attributes = { .attr_set = errand->attributes | MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV |
                                                 MOUNT_ATTR_NOEXEC,
                                     .propagation = MS_PRIVATE };
    AUTO_FD int tree = open_tree(fd, "", OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_EMPTY_PATH | AT_RECURSIVE);
    if (tree < 0 || mount_setattr(tree, "", AT_EMPTY_PATH | AT_RECURSIVE, &attributes, sizeof attributes) < 0)
        return -1;
    return errand->is_folder ? fd_move(&tree) : reopen(init, tree, O_RDONLY | O_NONBLOCK);
}

/* The program supplies `tree`. If that were a mount of this sandbox, such as the cover of a denied path,
 * move_mount() would take it from its place. */
static bool is_from_outside(const struct init *init, struct arena *a, int tree) {
    AUTO_BUF struct buf table = { 0 };
    struct err unreadable;
    uint64_t id = 0;
    errno = EINVAL;
    buf_puts(&table, "\n");
    return proc_read_field(init->proc, arena_printf(a, "self/fdinfo/%d", tree), "mnt_id", 10, &id) &&
           lseek(init->mount_table, 0, SEEK_SET) == 0 &&
           fd_read_all(init->mount_table, 64 * MIB, &table, &unreadable) == 0 && table.len > 1 &&
           !strstr(table.data, arena_printf(a, "\n%" PRIu64 " ", id));
}

/* The sender may have kept the descriptor, and ".." would lead from it to wherever its mount is attached. So
 * a copy is attached instead. Only an attached mount can be copied: for that moment it stands in a folder
 * that nobody may search or change. */
static int copy_from_outside(const struct init *init, int tree) {
    struct mount_attr sealed = { .attr_set = MOUNT_ATTR_RDONLY };
    AUTO_FD int stage = root_new_mount("tmpfs", (const char *[]){ NULL }, 0);
    AUTO_FD int point =
        stage < 0 || mkdirat(stage, "point", 0) < 0 ? -1 : openat(stage, "point", O_PATH | O_CLOEXEC);
    if (point < 0 || fchmodat(stage, ".", 0, 0) < 0 ||
        mount_setattr(stage, "", AT_EMPTY_PATH, &sealed, sizeof sealed) < 0 ||
        (mkdirat(init->bare, STAGE, 0) < 0 && errno != EEXIST) ||
        move_mount(stage, "", init->bare, STAGE, MOVE_MOUNT_F_EMPTY_PATH) < 0)
        return -1;
    AUTO_FD int copy =
        move_mount(tree, "", point, "", MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_T_EMPTY_PATH) < 0
            ? -1
            : open_tree(tree, "", OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_EMPTY_PATH | AT_RECURSIVE);
    return umount2("/" STAGE, MNT_DETACH) < 0 ? -1 : fd_move(&copy);
}

int mounts_make_fuse(const struct errand *errand, int fuse) {
    char number[16];
    char user[16];
    char group[16];
    (void)snprintf(number, sizeof number, "%d", fuse);
    (void)snprintf(user, sizeof user, "%u", geteuid());
    (void)snprintf(group, sizeof group, "%u", getegid());
    const char *options[] = { "source",  "ambit",    "fd",
                              number,    "rootmode", errand->is_folder ? "40000" : "100000",
                              "user_id", user,       "group_id",
                              group,     NULL };
    return root_new_mount("fuse", options, errand->attributes | MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV);
}

int mounts_attach(const struct init *init, const struct errand *errand, int tree) {
    AUTO_ARENA struct arena a = { 0 };
    struct err e;
    const char *path = errand->cwd + 1;
    AUTO_FD int copy =
        errand->is_untrusted && is_from_outside(init, &a, tree) ? copy_from_outside(init, tree) : -1;
    if (errand->is_untrusted && copy < 0)
        return -1;
    umask(022);
    if (init->plan->takes_shares && path_within(errand->cwd, PLAN_SHARED))
        renameat(init->bare, HIDDEN_SHARED, init->bare, &PLAN_SHARED[1]);
    AUTO_FD int parent =
        dir_ensure(init->bare, arena_printf(&a, ".%s", path_parent(&a, errand->cwd)), 0755, &e);
    if (parent < 0 || ((errand->is_folder ? mkdirat(init->bare, path, 0755)
                                          : mknodat(init->bare, path, S_IFREG | 0644, 0)) < 0 &&
                       errno != EEXIST))
        return -1;
    AUTO_FD int point = fd_open(init->root, path, O_PATH, 0, RESOLVE_STRICT);
    return point < 0 ? -1
                     : move_mount(copy < 0 ? tree : copy, "", point, "",
                                  MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_T_EMPTY_PATH);
}

int mounts_detach(const struct init *init, const struct errand *errand) {
    const char *path = errand->cwd + 1;
    AUTO_FD int cwd = open(".", O_PATH | O_CLOEXEC);
    if (cwd < 0 || fchdir(init->root) < 0)
        return -1;
    umount2(path, MNT_DETACH | UMOUNT_NOFOLLOW);
    if (fchdir(cwd) < 0)
        return -1;
    return unlinkat(init->bare, path, AT_REMOVEDIR) == 0 ? 0 : unlinkat(init->bare, path, 0);
}

int mounts_prepare(struct init *init, struct err *e) {
    /* mountinfo lists the mounts beneath the root that a process had when it opened the file. Init's root
     * changes later, so it is opened now. */
    if (init->plan->has_portal &&
        (init->mount_table = openat(init->proc, "self/mountinfo", O_RDONLY | O_CLOEXEC)) < 0)
        return err_sys(e, "cannot read the sandbox's mounts");
    /* No Landlock rule can be added once the program has started. So the folder for shares is made now, in a
     * hidden place, and gets its rule. The first share moves it into view. */
    if (init->plan->takes_shares && mkdirat(init->bare, HIDDEN_SHARED, 0755) < 0)
        return err_sys(e, "cannot make '" PLAN_SHARED "'");
    return 0;
}

int mounts_await(struct init *init, struct err *e) {
    if (!init->plan->waits_for_mounts && !init->has_shares)
        return 0;
    mode_t callers_mask = umask(0);
    if (message_send(init->reports, &(struct report){ .kind = REPORT_TO_MOUNT }, sizeof(struct report), NULL,
                     0) < 0)
        return err_sys(e, "cannot reach the supervisor");
    while (!init->has_mounts)
        if (!errand_serve(init))
            return err_set(e, "the supervisor is gone");
    umask(callers_mask);
    return 0;
}
