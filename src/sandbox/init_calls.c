/* The system calls that init may make once the program has started. It can no longer execute a file, start a
 * process or connect a socket. It can mount and trace only if the plan needs that. */
#include "sandbox/init.h"

#include <sys/ioctl.h>
#include <sys/ptrace.h>
#include <sys/shm.h>

#include "confine/allowlist.h"

static const struct allowed_call always[] = {
    /* Talking to the supervisor. */
    CALL(sendmsg),
    CALL(recvmsg),
    /* Reaping, and relaying signals. */
    CALL(wait4),
    CALL(getrusage),
    CALL(kill),
    CALL(getpgid),
    CALL(rt_sigtimedwait),
    CALL_IF(ioctl, 1, TIOCGPGRP),
    /* Reading /proc. glibc's qsort() asks how much memory there is. */
    CALL(openat),
    CALL(openat2),
    CALL(fstat),
    CALL(newfstatat),
    CALL(getdents64),
    CALL(sysinfo),
    /* Making sockets for the broker, and binding them in the private tmpfs. */
    CALL_IF(socket, 0, AF_INET),
    CALL_IF(socket, 0, AF_INET6),
    CALL_IF(socket, 0, AF_NETLINK),
    CALL(bind),
    CALL(mknodat),
    CALL(chdir),
    CALL(umask),
};

static const struct allowed_call to_weigh[] = { CALL(fstatfs), CALL(kcmp), CALL_IF(shmctl, 1, SHM_INFO) };

static const struct allowed_call to_mount[] = {
    CALL(fsopen),     CALL(fsconfig), CALL(fsmount), CALL(open_tree), CALL(mount_setattr),
    CALL(move_mount), CALL(umount2),  CALL(mkdirat), CALL(fchmodat),  CALL(renameat),
    CALL(unlinkat),   CALL(fchdir),   CALL(lseek),   CALL(geteuid),   CALL(getegid),
};

/* None of these requests reads or changes the program's memory or registers. */
static const struct allowed_call to_freeze[] = {
    CALL_IF(ptrace, 0, PTRACE_SEIZE),
    CALL_IF(ptrace, 0, PTRACE_INTERRUPT),
    CALL_IF(ptrace, 0, PTRACE_GETSIGINFO),
    CALL_IF(ptrace, 0, PTRACE_DETACH),
};

static size_t append(struct allowed_call *calls, size_t count, struct allowlist more) {
    memcpy(calls + count, more.calls, more.count * sizeof *calls);
    return count + more.count;
}

int init_calls_restrict(struct init *init, struct err *e) {
    struct allowed_call calls[COUNT(always) + COUNT(to_weigh) + COUNT(to_mount) + COUNT(to_freeze)];
    size_t count = append(calls, 0, ALLOWLIST(always));
    if (init->plan->limits->mechanism[RESOURCE_MEMORY] == MECHANISM_WATCHDOG)
        count = append(calls, count, ALLOWLIST(to_weigh));
    if (init->plan->takes_mounts)
        count = append(calls, count, ALLOWLIST(to_mount));
    if (init->plan->may_freeze)
        count = append(calls, count, ALLOWLIST(to_freeze));
    return allowlist_enter((struct allowlist){ calls, count }, e);
}
