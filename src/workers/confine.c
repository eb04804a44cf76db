/* Confines a worker before it reads a byte of the program's. The layers overlap: without the seccomp list,
 * the others would still keep the worker from the store, the host's files and other processes. */
#include <fcntl.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"
#include "confine/allowlist.h"
#include "confine/capabilities.h"
#include "confine/landlock.h"
#include "sandbox/advice.h"
#include "store/log.h"
#include "workers/worker.h"

#define MAX_MEMORY_BYTES (256 * MIB)
enum { MAX_DESCRIPTORS = 2100 }; /* the relay's stand-ins, and a few more */

/* No list has a call that opens a path, makes a socket, connects one or starts a process. */
#ifdef SYS_epoll_wait
#define EPOLL_WAIT CALL(epoll_wait), CALL(epoll_pwait)
#else
#define EPOLL_WAIT CALL(epoll_pwait)
#endif
#define LOOP CALL(epoll_create1), CALL(epoll_ctl), EPOLL_WAIT, CALL(recvmsg)
#define STATUS CALL(fstat), CALL(newfstatat)

/* A Fast Open send would connect a TCP socket of the host's that the program had passed in. */
#define SEND_TO CALL_WITHOUT(sendto, 3, MSG_FASTOPEN)
#define SEND_MESSAGE CALL_WITHOUT(sendmsg, 2, MSG_FASTOPEN)

static const struct allowed_call reader_calls[] = { LOOP, CALL(recvfrom), CALL(setitimer) };
static const struct allowed_call relay_calls[] = { LOOP, CALL(recvfrom), SEND_TO };
static const struct allowed_call resolver_calls[] = { LOOP, CALL(recvfrom), SEND_TO, CALL(accept4),
                                                      CALL(shutdown) };

static const struct allowed_call portal_calls[] = {
    LOOP,
    STATUS,
    SEND_TO,
    SEND_MESSAGE,
    CALL(accept4),
    CALL(shutdown),
    CALL(getsockopt),
    CALL(geteuid),
    CALL(pread64),
    CALL(memfd_create),
    CALL_IF(fcntl, 1, F_GETFL),
    CALL_IF(fcntl, 1, F_GET_SEALS),
    CALL_IF(fcntl, 1, F_ADD_SEALS),
    CALL(setitimer),
};

static const struct allowed_call log_calls[] = {
    LOOP,
    STATUS,
    CALL(flock),
    CALL(pread64),
    CALL(lseek),
    CALL(ftruncate),
    CALL_IF(ioctl, 1, FIONREAD),
    CALL(timerfd_create),
    CALL(timerfd_settime),
};

/* It can watch the threads that it has, but can neither change them nor attach to another. */
static const struct allowed_call explainer_calls[] = {
    LOOP,
    STATUS,
    CALL(faccessat),
    CALL(faccessat2),
    CALL(readlinkat),
    CALL(pread64),
    CALL(wait4),
    CALL_IF(ptrace, 0, PTRACE_PEEKDATA),
    CALL_IF(ptrace, 0, PTRACE_GET_SYSCALL_INFO),
    CALL_IF(ptrace, 0, PTRACE_GETEVENTMSG),
    CALL_IF(ptrace, 0, PTRACE_SYSCALL),
    CALL_IF(ptrace, 0, PTRACE_CONT),
    CALL_IF(ptrace, 0, PTRACE_LISTEN),
};

static struct allowlist list_of(enum worker_job job) {
    switch (job) {
    case JOB_RESOLVER:
        return ALLOWLIST(resolver_calls);
    case JOB_RELAY:
        return ALLOWLIST(relay_calls);
    case JOB_PORTAL:
        return ALLOWLIST(portal_calls);
    case JOB_LOG:
    case JOB_OUTPUT:
        return ALLOWLIST(log_calls);
    case JOB_EXPLAINER:
        return ALLOWLIST(explainer_calls);
    default:
        return ALLOWLIST(reader_calls);
    }
}

/* From a user namespace of its own, the kernel lets it trace no other process of the caller's. */
static int leave_user_namespace(__attribute__((unused)) enum worker_job job, struct err *e) {
    return unshare(CLONE_NEWUSER) < 0 ? err_sys(e, "cannot make a user namespace") : 0;
}

/* Landlock does not stop a send to a socket's path, so no path may lead anywhere. Its own fdinfo is a folder
 * that always exists and holds no socket, link or folder. The explainer keeps the host's root, since its job
 * is to see what exists there; it can send to no address. */
static int leave_root(enum worker_job job, struct err *e) {
    if (job != JOB_EXPLAINER && chroot("/proc/self/fdinfo") < 0)
        return err_sys(e, "cannot leave the host's root");
    return chdir("/") < 0 ? err_sys(e, "cannot leave the working directory") : 0;
}

static int set_limit(__rlimit_resource_t resource, rlim_t most) {
    struct rlimit limit;
    if (getrlimit(resource, &limit) < 0)
        return -1;
    limit.rlim_cur = limit.rlim_max = MIN(limit.rlim_max, most);
    return setrlimit(resource, &limit);
}

/* A worker is outside the run's own limits, so these bound what one that was taken over could use. The only
 * files that any writes are a log, the program's copy of one, and a spawn's arguments. A sanitizer maps
 * terabytes. */
static int limit_resources(enum worker_job job, struct err *e) {
    rlim_t file_bytes = job == JOB_LOG      ? 6 * LOG_HALF_BYTES
                        : job == JOB_OUTPUT ? 2 * LOG_HALF_BYTES
                                            : SPAWN_MAX_BYTES;
    if (set_limit(RLIMIT_FSIZE, file_bytes) < 0 || set_limit(RLIMIT_NOFILE, MAX_DESCRIPTORS) < 0 ||
        (!SANITIZED && set_limit(RLIMIT_AS, MAX_MEMORY_BYTES) < 0))
        return err_sys(e, "cannot set a resource limit");
    return 0;
}

/* What a program sends may hold its secrets, so a worker dumps no core. */
static int drop_privileges(__attribute__((unused)) enum worker_job job, struct err *e) {
    if (capabilities_keep(0, e) < 0)
        return -1;
    return prctl(PR_SET_DUMPABLE, 0) < 0 ? err_sys(e, "cannot forbid core dumps") : 0;
}

static int enter_landlock(__attribute__((unused)) enum worker_job job, struct err *e) {
    int abi = advice_landlock_abi(e);
    AUTO_FD int ruleset = abi < 0 ? -1 : landlock_ruleset_new(abi, e);
    if (ruleset < 0)
        return -1;
    return syscall(SYS_landlock_restrict_self, ruleset, 0) < 0 ? err_sys(e, "cannot enter Landlock") : 0;
}

static int filter_calls(enum worker_job job, struct err *e) {
    return allowlist_enter(list_of(job), e);
}

static int (*const steps[])(enum worker_job, struct err *) = {
    leave_user_namespace, /* which gives the capability that the next step needs */
    leave_root,           limit_resources,
    drop_privileges,      enter_landlock, /* with no rule, so that every file and every port is refused */
    filter_calls,                         /* last: it forbids the calls used above */
};

int worker_confine(enum worker_job job, struct err *e) {
    for (size_t i = 0; i < COUNT(steps); i++)
        if (steps[i](job, e) < 0)
            return -1;
    return 0;
}
