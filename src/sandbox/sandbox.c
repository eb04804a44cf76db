/* The supervisor's side: starting init, hearing from it, and ending it. */
#include "sandbox/inside.h"

#include <errno.h>
#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"

void sandbox_relayed_signals(sigset_t *set) {
    static const int relayed[] = { SIGTERM,  SIGHUP,  SIGINT,  SIGQUIT, SIGUSR1, SIGUSR2,
                                   SIGWINCH, SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT };
    sigemptyset(set);
    for (size_t i = 0; i < COUNT(relayed); i++)
        sigaddset(set, relayed[i]);
}

static int make_channel(int *ours, int *theirs, struct err *e) {
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
        return err_sys(e, "cannot make a channel to the sandbox");
    *ours = pair[0];
    *theirs = pair[1];
    return 0;
}

int sandbox_start(const struct plan *plan, const sigset_t *mask, struct sandbox *out, struct err *e) {
    AUTO_FD int reports = -1;
    AUTO_FD int errands = -1;
    if (make_channel(&out->reports, &reports, e) < 0 || make_channel(&out->errands, &errands, e) < 0)
        return -1;
    /* No exit signal: a caller that ignores SIGCHLD must not make the kernel reap init for us. */
    const long flags = CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWPID | CLONE_NEWIPC | CLONE_NEWUTS |
                       CLONE_NEWCGROUP | CLONE_NEWNET;
    pid_t pid = (pid_t)syscall(SYS_clone, flags, 0, 0, 0, 0);
    if (pid < 0) {
        err_fill_errno(e, "cannot create namespaces");
        return namespaces_explain(e);
    }
    if (pid == 0) {
        fd_drop(&out->reports);
        fd_drop(&out->errands);
        init_main(&(struct init){ .plan = plan,
                                  .mask = mask,
                                  .reports = reports,
                                  .errands = errands,
                                  .watch = -1,
                                  .listener = -1 });
    }
    out->init = pid;
    return privileges_drop(false, e);
}

void sandbox_read_report(struct sandbox *sandbox, struct report *out) {
    int fds[2];
    if (message_receive(sandbox->reports, out, sizeof *out, fds, COUNT(fds)) < 0) {
        *out = (struct report){ .kind = REPORT_ENDED, .ending = ENDING_FAILURE };
        err_fill(&out->error, EPIPE, "the sandbox's init process was killed");
    } else if (out->kind == REPORT_STARTED) {
        sandbox->listener = fds[0];
        sandbox->root = fds[1];
        sandbox->landlock_abi = out->landlock_abi;
        sandbox->network_cookie = out->network_cookie;
    }
}

void sandbox_done(struct sandbox *sandbox) {
    fd_drop(&sandbox->root);
    if (sandbox->init > 0) {
        kill(sandbox->init, SIGKILL);
        TEMP_FAILURE_RETRY(waitpid(sandbox->init, NULL, __WALL));
    }
    sandbox->init = 0;
    fd_drop(&sandbox->listener);
    fd_drop(&sandbox->reports);
    fd_drop(&sandbox->errands);
}
