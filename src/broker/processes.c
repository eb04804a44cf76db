/* The program starts in the supervisor's process group, so that the caller's shell and terminal treat it as
 * any other job. That group has no number inside, and it may hold other processes of the caller's. */
#include "broker/call.h"

#include <errno.h>
#include <unistd.h>

#include "base/fd.h"

/* kill(0, signal). A process that has left the outer group cannot name it to return. */
long processes_signal_group(struct call *call) {
    pid_t group = getpgid(call->tid);
    if (group < 0 || !call_is_live(call))
        return -ESRCH;
    return group == getpgrp() ? sandbox_signal_group(call->broker->sandbox, call_int(call, 1))
                              : CALL_CONTINUES;
}

/* TIOCSPGRP. A shell that exits gives the terminal back to the group that it started in, which it knows as 0.
 */
long processes_set_foreground(struct call *call) {
    pid_t group = 0;
    if (call_read(call, call->data.args[2], &group, sizeof group) < 0 || group != 0)
        return CALL_CONTINUES;
    AUTO_FD int terminal = call_take_fd(call, call_int(call, 0));
    if (terminal < 0)
        return terminal;
    /* Only from the group that has the terminal now, or a background job could take it. */
    if (tcgetpgrp(terminal) != getpgid(call->tid))
        return -EPERM;
    return tcsetpgrp(terminal, getpgrp()) < 0 ? -errno : 0;
}
