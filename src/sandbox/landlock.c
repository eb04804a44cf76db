/* Builds the Landlock ruleset. The view already holds only what is granted; Landlock adds what mounts cannot
 * say (write without read, who may be executed, read-only devices) and shuts every path that leaves the
 * view, such as those under /proc/self/fd. */
#include "sandbox/init.h"

#include <errno.h>
#include <linux/landlock.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "confine/landlock.h"
#include "sandbox/advice.h"

#define RIGHTS_READ (LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_READ_DIR)
#define RIGHTS_WRITE_FILE (LANDLOCK_ACCESS_FS_WRITE_FILE | LANDLOCK_RIGHT_TRUNCATE)
#define RIGHTS_WRITE_TREE                                                                                    \
    (RIGHTS_WRITE_FILE | LANDLOCK_ACCESS_FS_REMOVE_DIR | LANDLOCK_ACCESS_FS_REMOVE_FILE |                    \
     LANDLOCK_ACCESS_FS_MAKE_DIR | LANDLOCK_ACCESS_FS_MAKE_REG | LANDLOCK_ACCESS_FS_MAKE_FIFO |              \
     LANDLOCK_ACCESS_FS_MAKE_SYM | LANDLOCK_ACCESS_FS_REFER)
#define RIGHTS_OF_FILES (LANDLOCK_ACCESS_FS_EXECUTE | LANDLOCK_ACCESS_FS_READ_FILE | RIGHTS_WRITE_FILE)

static int permit(const struct init *init, int fd, uint64_t rights) {
    const struct landlock_path_beneath_attr rule = { rights & landlock_file_rights(init->landlock_abi), fd };
    return (int)syscall(SYS_landlock_add_rule, init->ruleset, LANDLOCK_RULE_PATH_BENEATH, &rule, 0);
}

static uint64_t write_rights(const struct node *node) {
    switch (node->kind) {
    case NODE_SCRATCH:
        return node->access & ACCESS_WRITE ? RIGHTS_WRITE_TREE | LANDLOCK_ACCESS_FS_MAKE_SOCK
                                           : LANDLOCK_ACCESS_FS_REMOVE_FILE;
    case NODE_PROC:
    case NODE_PTYS:
    case NODE_FIFO:
        return RIGHTS_WRITE_FILE;
    case NODE_MOUNT:
        return RIGHTS_WRITE_TREE;
    case NODE_HOST:
        if (!(node->access & ACCESS_WRITE))
            return 0;
        return node->access & ACCESS_DEVICE ? RIGHTS_WRITE_FILE : RIGHTS_WRITE_TREE;
    default:
        return 0;
    }
}

/* The rights that `node` needs a rule for, beyond those that flow from its parent. */
static uint64_t rights_of(const struct node *node, const struct node *write_only) {
    if (node->kind == NODE_LINK || node->kind == NODE_COVER)
        return 0;
    uint64_t rights = write_rights(node) | (node->executable ? LANDLOCK_ACCESS_FS_EXECUTE : 0);
    if (node->parent && node->parent->kind == NODE_HOST)
        rights &= ~write_rights(node->parent);
    bool top_level = node->parent && !node->parent->parent;
    bool readable = !node->parent;
    bool is_inherited = node->parent && (node->parent->access & ACCESS_READ);
    if (write_only)
        readable = top_level ? node != write_only
                             : text_after(node->path, VIEW_WRITE_ONLY) && (node->access & ACCESS_READ) &&
                                   !is_inherited;
    if (readable)
        rights |= RIGHTS_READ;
    return node->type == S_IFDIR ? rights : rights & RIGHTS_OF_FILES;
}

/* Lets the program reopen /dev/stdin, /dev/stdout and /dev/stderr, with only the access that they have now.
 */
static int permit_streams(struct init *init, struct err *e) {
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        int flags = fcntl(fd, F_GETFL);
        int mode = flags & O_ACCMODE;
        uint64_t rights = (mode == O_WRONLY ? 0 : LANDLOCK_ACCESS_FS_READ_FILE) |
                          (mode == O_RDONLY ? 0 : RIGHTS_WRITE_FILE);
        struct stat st;
        /* The access mode 3 permits neither reading nor writing, and Landlock lets any file be opened so. */
        if (flags < 0 || (flags & O_PATH) || mode == O_ACCMODE)
            return err_set(e, "descriptor %d is not open for reading or writing", fd);
        /* Pipes and sockets have no path, and Landlock neither takes rules for them nor restricts them. */
        if (permit(init, fd, rights) < 0 && errno != EBADFD)
            return err_sys(e, "cannot add a Landlock rule for descriptor %d", fd);
        if (init->landlock_abi < LANDLOCK_ABI_TRUNCATE && mode == O_RDONLY && fstat(fd, &st) == 0 &&
            S_ISREG(st.st_mode))
            init->guard_truncate = true;
    }
    return 0;
}

int landlock_prepare(struct init *init, struct err *e) {
    int abi = advice_landlock_abi(e);
    if (abi < 0)
        return -1;
    /* The broker makes every bind and connect, so the program itself needs no right to either. */
    init->landlock_abi = abi;
    init->guard_truncate = abi < LANDLOCK_ABI_TRUNCATE && init->plan->has_peers;
    init->ruleset = landlock_ruleset_new(abi, e);
    if (init->ruleset < 0)
        return -1;

    const char *rest = NULL;
    const struct node *write_only = view_nearest(&init->plan->paths.view, VIEW_WRITE_ONLY, &rest);
    for (const struct node *node = init->plan->paths.view.root; node; node = node_after(node)) {
        uint64_t rights = rights_of(node, *rest ? NULL : write_only);
        AUTO_FD int fd = rights ? fd_open(AT_FDCWD, node->path, O_PATH, 0, RESOLVE_NO_SYMLINKS) : -1;
        if (rights && fd < 0 && errno == ENOENT && !node->wanted_by)
            continue; /* it left the host after planning */
        if (rights && (fd < 0 || permit(init, fd, rights) < 0))
            return err_sys(e, "cannot add a Landlock rule for '%s'", node->path);
    }
    AUTO_FD int shared = init->plan->takes_shares ? fd_open(init->bare, HIDDEN_SHARED, O_PATH, 0, 0) : -1;
    if (init->plan->takes_shares && shared < 0) /* it has a share already */
        shared = fd_open(init->bare, &PLAN_SHARED[1], O_PATH, 0, 0);
    if (init->plan->takes_shares && (shared < 0 || permit(init, shared, RIGHTS_READ | RIGHTS_WRITE_TREE) < 0))
        return err_sys(e, "cannot add a Landlock rule for '" PLAN_SHARED "'");
    return permit_streams(init, e);
}
