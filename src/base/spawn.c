#include "base/spawn.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdalign.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"

struct child {
    const char *const *argv;
    const char *const *envp;
    int output;
    pid_t parent;
    int error;
};

/* Like posix_spawn(), but a program that hangs must not outlive Ambit. */
static int become(void *context) {
    struct child *child = context;
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == child->parent &&
        dup2(child->output, STDOUT_FILENO) >= 0)
        execve(child->argv[0], (char *const *)child->argv, (char *const *)child->envp);
    child->error = errno;
    return EXIT_FAILURE;
}

int spawn_start(const char *const *argv, const char *const *envp, pid_t *pid, struct err *e) {
    static alignas(16) char stack[32 * 1024];
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return err_sys(e, "cannot make a pipe");
    AUTO_FD int output = ends[0];
    AUTO_FD int input = ends[1];
    struct child child = { argv, envp, input, getpid(), 0 };
    pid_t started = clone(become, stack + sizeof stack, CLONE_VM | CLONE_VFORK | SIGCHLD, &child);
    if (started < 0)
        return err_sys(e, "cannot run %s", argv[0]);
    if (child.error) {
        TEMP_FAILURE_RETRY(waitpid(started, NULL, 0));
        return err_code(e, child.error, "cannot run %s: %s", argv[0], strerror(child.error));
    }
    *pid = started;
    return fd_move(&output);
}

int spawn_finish(int output, pid_t pid, struct buf *out, struct err *e) {
    int result = fd_read_all(output, 64 * KIB, out, e);
    fd_drop(&output);
    TEMP_FAILURE_RETRY(waitpid(pid, NULL, 0));
    return result;
}
