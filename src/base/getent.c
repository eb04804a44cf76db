#include "base/getent.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdalign.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/mem.h"
#include "base/text.h"

#define GETENT "/usr/bin/getent"

struct child {
    const char *const *argv;
    const char *const *envp;
    int output;
    pid_t parent;
    int error;
};

/* Like posix_spawn(), but a look-up that hangs must not outlive Ambit. */
static int become_getent(void *context) {
    struct child *child = context;
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == child->parent &&
        dup2(child->output, STDOUT_FILENO) >= 0)
        execve(GETENT, (char *const *)child->argv, (char *const *)child->envp);
    child->error = errno;
    return EXIT_FAILURE;
}

/* A search domain would make another name of the key, and send it to that domain's servers. A final dot
 * prevents that too, but then /etc/hosts no longer matches. */
static const char *const *environment_for(struct arena *a, const char *key) {
    VEC(const char *) envp = { 0 };
    bool whole = strchr(key, '.');
    for (char **entry = environ; *entry; entry++)
        if (!whole || !text_after(*entry, "LOCALDOMAIN="))
            VEC_PUSH(a, &envp, *entry);
    if (whole)
        VEC_PUSH(a, &envp, "LOCALDOMAIN=.");
    VEC_PUSH(a, &envp, NULL);
    return envp.items;
}

int getent_start(const char *database, const char *key, pid_t *pid, struct err *e) {
    static alignas(16) char stack[32 * 1024];
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return err_sys(e, "cannot make a pipe");
    AUTO_FD int output = ends[0];
    AUTO_FD int input = ends[1];
    AUTO_ARENA struct arena a = { 0 };
    struct child child = { (const char *[]){ "getent", database, "--", key, NULL }, environment_for(&a, key),
                           input, getpid(), 0 };
    pid_t started = clone(become_getent, stack + sizeof stack, CLONE_VM | CLONE_VFORK | SIGCHLD, &child);
    if (started < 0)
        return err_sys(e, "cannot run " GETENT);
    if (child.error) {
        TEMP_FAILURE_RETRY(waitpid(started, NULL, 0));
        return err_code(e, child.error, "cannot run " GETENT ": %s", strerror(child.error));
    }
    *pid = started;
    return fd_move(&output);
}
