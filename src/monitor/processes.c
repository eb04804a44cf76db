/* The program starts in the supervisor's process group, so that the caller's shell and terminal treat it as
 * any other job. That group has no number inside, and it may hold other processes of the caller's. */

#include <errno.h>
#include <unistd.h>

#include "base/fd.h"
#include "monitor/monitor.h"

/* kill(0, signal). A process that has left the outer group cannot name it to return. */
long processes_signal_group(struct call *call) {
    pid_t group = getpgid(call->tid);
    if (group < 0 || !call_is_live(call))
        return -ESRCH;
    return group == getpgrp() ? sandbox_signal_group(call->monitor->sandbox, call_int(call, 1))
                              : CALL_CONTINUES;
}

/* The kernel stops a background job that asks for the terminal, until its shell hands it over. */
static int wait_for_foreground(int terminal) {
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGTTOU);
    sigaction(SIGTTOU, &(struct sigaction){ .sa_handler = SIG_DFL }, NULL);
    sigprocmask(SIG_UNBLOCK, &stop, NULL);
    int result = TEMP_FAILURE_RETRY(tcsetpgrp(terminal, getpgrp())) < 0 ? -1 : 0;
    sigprocmask(SIG_BLOCK, &stop, NULL);
    return result;
}

/* TIOCSPGRP. A shell inside knows every outer group as 0. So it cannot tell that it was started in the
 * background, where it must not take the terminal, and it names 0 to give the terminal back when it exits. */
long processes_set_foreground(struct call *call) {
    if (getsid(call->tid) != getsid(0)) /* the terminal of a session made inside */
        return CALL_CONTINUES;
    AUTO_FD int terminal = call_take_fd(call, call_int(call, 0));
    if (terminal < 0)
        return terminal;
    pid_t foreground = tcgetpgrp(terminal);
    if (foreground < 0)
        return -errno;
    bool ours = foreground == getpgrp() || sandbox_has_foreground(call->monitor->sandbox, terminal) == 1;
    if (!ours && wait_for_foreground(terminal) < 0)
        return -errno;
    pid_t group = 0;
    if (call_read(call, call->data.args[2], &group, sizeof group) < 0 || group != 0)
        return CALL_CONTINUES;
    return tcsetpgrp(terminal, getpgrp()) < 0 ? -errno : 0;
}
