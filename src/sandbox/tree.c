/* Copies a mount of the host's for a sandbox that is running already. Its init has left the host's mounts
 * behind, so a child does it, in namespaces of its own that last only for this. */
#include "sandbox/init.h"

#include <errno.h>
#include <sched.h>
#include <stdalign.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"

struct copying {
    struct node node;
    int tree, error;
};

static int copy(void *context) {
    struct copying *copying = context;
    copying->tree = root_copy_host(&copying->node);
    copying->error = errno;
    return 0;
}

int sandbox_copy_tree(const char *host, const struct stat *st, bool is_writable, struct err *e) {
    static alignas(16) char stack[64 * 1024];
    struct copying copying = { { .kind = NODE_HOST,
                                 .host = host,
                                 .dev = st->st_dev,
                                 .ino = st->st_ino,
                                 .access = ACCESS_READ | ACCESS_NO_EXEC | (is_writable ? ACCESS_WRITE : 0) },
                               -1,
                               EINTR };
    pid_t pid = clone(copy, stack + sizeof stack,
                      CLONE_VM | CLONE_VFORK | CLONE_FILES | CLONE_NEWUSER | CLONE_NEWNS, &copying);
    if (pid > 0) {
        TEMP_FAILURE_RETRY(waitpid(pid, NULL, __WALL));
        errno = copying.error;
    }
    return copying.tree < 0 ? err_sys(e, "cannot show '%s' in the sandbox", host) : copying.tree;
}
