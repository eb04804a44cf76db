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
    const struct spawn *how;
    pid_t parent;
    int error;
};

/* Each is first copied out of the way, since one may have the number that another is to get. */
static bool place_descriptors(const struct spawn *how) {
    int fds[STDERR_FILENO + 1 + SPAWN_MAX_MORE] = { how->input, how->output, how->errors };
    int count = STDERR_FILENO + 1 + (int)how->more_count;
    for (size_t i = 0; i < how->more_count; i++)
        fds[STDERR_FILENO + 1 + i] = how->more[i];
    for (int i = 0; i < count; i++)
        if (fds[i] > STDERR_FILENO && (fds[i] = fcntl(fds[i], F_DUPFD_CLOEXEC, count)) < 0)
            return false;
    for (int i = 0; i < count; i++)
        if (fds[i] > STDERR_FILENO && dup2(fds[i], i) < 0)
            return false;
    return true;
}

/* Like posix_spawn(), but a program that hangs must not outlive Ambit. */
static int become(void *context) {
    struct child *child = context;
    const struct spawn *how = child->how;
    sigset_t mask;
    (how->blocks_signals ? sigfillset : sigemptyset)(&mask);
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == child->parent &&
        (!how->is_apart || (setsid() >= 0 && sigprocmask(SIG_SETMASK, &mask, NULL) == 0)) &&
        place_descriptors(how))
        execve(how->path, (char *const *)how->argv, (char *const *)how->envp);
    child->error = errno;
    return EXIT_FAILURE;
}

pid_t spawn_watched(const struct spawn *how, int *pidfd, struct err *e) {
    static alignas(16) char stack[32 * 1024];
    struct child child = { how, getpid(), 0 };
    pid_t started = clone(become, stack + sizeof stack,
                          CLONE_VM | CLONE_VFORK | SIGCHLD | (pidfd ? CLONE_PIDFD : 0), &child, pidfd);
    if (started < 0)
        return err_sys(e, "cannot run %s", how->path);
    if (!child.error)
        return started;
    TEMP_FAILURE_RETRY(waitpid(started, NULL, 0));
    if (pidfd)
        fd_drop(pidfd);
    return err_code(e, child.error, "cannot run %s: %s", how->path, strerror(child.error));
}

pid_t spawn_process(const struct spawn *how, struct err *e) {
    return spawn_watched(how, NULL, e);
}

int spawn_start(const char *const *argv, const char *const *envp, pid_t *pid, struct err *e) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return err_sys(e, "cannot make a pipe");
    AUTO_FD int output = ends[0];
    AUTO_FD int input = ends[1];
    pid_t started =
        spawn_process(&(struct spawn){ .path = argv[0], .argv = argv, .envp = envp, .output = input }, e);
    if (started < 0)
        return -1;
    *pid = started;
    return fd_move(&output);
}

int spawn_finish(int output, pid_t pid, struct buf *out, struct err *e) {
    int result = fd_read_all(output, 64 * KIB, out, e);
    fd_drop(&output);
    TEMP_FAILURE_RETRY(waitpid(pid, NULL, 0));
    return result;
}
