#include "sandbox/user.h"

#include <errno.h>
#include <grp.h>
#include <sched.h>
#include <sys/fsuid.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"
#include "sandbox/init.h"

int user_find(struct arena *a, const char *name, struct user *out, struct err *e) {
    int found = getent_user(a, name, out, e);
    if (found != 0)
        return found < 0 ? -1 : 0;
    err_fill(e, ENOENT, "there is no user '%s'", name);
    return err_hint(e, "give an account's name, or a number");
}

/* The highest folder above `path` that the user cannot enter, or NULL. */
static const char *first_barrier(struct arena *a, const struct user *user, const char *path) {
    const char *barrier = NULL;
    setfsgid(user->gid);
    setfsuid(user->uid);
    while (path[1] && faccessat(AT_FDCWD, path, F_OK, AT_EACCESS) < 0 && errno == EACCES)
        barrier = path = path_parent(a, path);
    setfsuid(0);
    setfsgid(0);
    return barrier;
}

/* Replaces the barrier with empty folders that lead only to `tree`, a copy of what was at `path`. */
static int lead_to(struct arena *a, const struct user *user, const char *path, int tree, struct err *e) {
    const char *barrier = first_barrier(a, user, path);
    if (barrier && mount("tmpfs", barrier, "tmpfs", MS_NOSUID | MS_NODEV, "mode=0755") < 0)
        return err_sys(e, "cannot mount over '%s'", barrier);
    mode_t mask = umask(0);
    AUTO_FD int point = dir_ensure(AT_FDCWD, path, 0755, e);
    umask(mask);
    if (point < 0)
        return -1;
    if (move_mount(tree, "", point, "", MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_T_EMPTY_PATH) < 0)
        return err_sys(e, "cannot mount '%s'", path);
    return 0;
}

/* Works in a mount namespace of its own. One barrier may hide several trees, so all are copied first. */
static int open_the_way(const struct user *user, const struct plan_request *request, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    string_vec paths = { 0 };
    if (request->payload && first_barrier(&a, user, request->payload))
        VEC_PUSH(&a, &paths, request->payload);
    VEC_FOR (area, &request->areas)
        VEC_PUSH(&a, &paths, area->host);
    if (paths.len == 0)
        return 0;
    if (unshare(CLONE_NEWNS) < 0 || mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0)
        return err_sys(e, "cannot make a mount namespace");
    int *trees = arena_alloc(&a, paths.len, sizeof *trees);
    int result = 0;
    for (size_t i = 0; i < paths.len; i++)
        if ((trees[i] = open_tree(AT_FDCWD, paths.items[i], OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC)) < 0)
            result = err_sys(e, "cannot mount '%s'", paths.items[i]);
    for (size_t i = 0; i < paths.len; i++) {
        AUTO_FD int tree = trees[i];
        result = result < 0 ? -1 : lead_to(&a, user, paths.items[i], tree, e);
    }
    return result;
}

int user_become(const struct user *user, const struct plan_request *request, struct err *e) {
    if (setgroups(0, NULL) < 0)
        return err_sys(e, "cannot drop root's groups");
    if (open_the_way(user, request, e) < 0)
        return err_wrap(e, "user %u cannot reach the capsule's files", user->uid);
    /* Changing ids sets the dumpable flag to fs.suid_dumpable, and this process may hold root's secrets. */
    if (prctl(PR_SET_KEEPCAPS, 1) < 0 || setresgid(user->gid, user->gid, user->gid) < 0 ||
        setresuid(user->uid, user->uid, user->uid) < 0 || prctl(PR_SET_DUMPABLE, 0) < 0)
        return err_sys(e, "cannot become user %u", user->uid);
    if (user->uid != 0 && privileges_drop_for_supervisor(true, false, e) < 0)
        return -1;
    return user->uid != 0 && setuid(0) == 0 ? err_set(e, "root's identity could be regained") : 0;
}
