/* Reaches into the thread that made a call, and answers it. A thread id may be reused once its thread dies,
 * so whatever is got through one counts only if the call is still live afterwards. */
#include "monitor/core/call.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/pidfd.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/proc.h"
#include "sandbox/advice.h"

#ifndef PIDFD_THREAD
#define PIDFD_THREAD O_EXCL
#endif

bool call_is_live(const struct call *call) {
    return ioctl(call->monitor->sandbox->listener, SECCOMP_IOCTL_NOTIF_ID_VALID, &call->id) == 0;
}

/* Returns -errno. The program sees only that, so if the host is to blame the user is told. Events tell a
 * repeated note once. A thread that is dying refuses too, but its call is no longer live. */
static int fail_to_reach(const struct call *call) {
    int code = errno;
    if ((code == EPERM || code == EACCES || code == ENOSYS) && call_is_live(call)) {
        struct err e;
        err_fill(&e, code, "the broker may not reach into the program, so its socket calls fail");
        advice_reach(&e);
        events_note(call->monitor->events, &e);
    }
    return -code;
}

struct iovec call_span(uint64_t address, size_t len) {
    return (struct iovec){ (void *)(uintptr_t)address, len }; /* NOLINT(performance-no-int-to-ptr) */
}

int call_read(const struct call *call, uint64_t from, void *bytes, size_t len) {
    const struct iovec ours = { bytes, len };
    const struct iovec theirs = call_span(from, len);
    ssize_t got = len ? process_vm_readv(call->tid, &ours, 1, &theirs, 1, 0) : 0;
    if (got != (ssize_t)len)
        return got < 0 ? fail_to_reach(call) : -EFAULT;
    return call_is_live(call) ? 0 : -ESRCH;
}

int call_write(const struct call *call, uint64_t to, const void *bytes, size_t len) {
    /* The open file stays bound to the memory that it was opened on, whatever becomes of the id. */
    char path[32];
    (void)snprintf(path, sizeof path, "/proc/%d/mem", call->tid);
    AUTO_FD int memory = fd_open(AT_FDCWD, path, O_WRONLY, 0, 0);
    if (!call_is_live(call))
        return -ESRCH;
    /* An undumpable process's file belongs to root, which leaves only the id. */
    const struct iovec ours = { (void *)bytes, len };
    const struct iovec theirs = call_span(to, len);
    ssize_t written = memory >= 0 ? pwrite(memory, bytes, len, (off_t)to)
                                  : process_vm_writev(call->tid, &ours, 1, &theirs, 1, 0);
    return written == (ssize_t)len ? 0 : -EFAULT;
}

int call_read_address(struct call *call, uint64_t from, int len) {
    if (len < 0 || (size_t)len > sizeof call->address.storage)
        return -EINVAL;
    call->address = (struct socket_address){ .len = (socklen_t)len };
    return call_read(call, from, &call->address.storage, (size_t)len);
}

long call_status(const struct call *call, const char *field, int base) {
    AUTO_ARENA struct arena a = { 0 };
    uint64_t value = 0;
    bool found =
        proc_read_field(AT_FDCWD, arena_printf(&a, "/proc/%d/status", call->tid), field, base, &value);
    return found && call_is_live(call) ? (long)(value & LONG_MAX) : -1;
}

const char *call_cwd(const struct call *call, struct arena *a) {
    const char *cwd = host_read_link(a, arena_printf(a, "/proc/%d/cwd", call->tid));
    return cwd && cwd[0] == '/' && call_is_live(call) ? cwd : NULL;
}

static int open_caller(const struct call *call) {
    AUTO_FD int pidfd = pidfd_open(call->tid, PIDFD_THREAD);
    if (pidfd < 0 && errno == EINVAL) /* before Linux 6.9, only a whole process has a pidfd */
        pidfd = pidfd_open((pid_t)call_status(call, "Tgid", 10), 0);
    if (pidfd < 0)
        fail_to_reach(call);
    return pidfd >= 0 && call_is_live(call) ? fd_move(&pidfd) : -1;
}

struct caller *call_caller(const struct call *call) {
    return &call->monitor->callers[(unsigned)call->tid % CALLER_SLOTS];
}

int call_take_fd(const struct call *call, int fd) {
    struct caller *caller = call_caller(call);
    int copy = caller->tid == call->tid ? pidfd_getfd(caller->pidfd, fd, 0) : -1;
    if (copy >= 0)
        return copy;
    fd_drop(&caller->pidfd);
    *caller = (struct caller){ call->tid, open_caller(call), -1 };
    if (caller->pidfd < 0)
        return -ESRCH;
    copy = pidfd_getfd(caller->pidfd, fd, 0);
    return copy < 0 ? fail_to_reach(call) : copy;
}

int call_take_socket(struct call *call) {
    int fd = call_take_fd(call, call_int(call, 0));
    if (fd < 0)
        return fd;
    call->socket = fd;
    uint64_t cookie = 0;
    if (getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &call->domain, &(socklen_t){ sizeof call->domain }) < 0 ||
        getsockopt(fd, SOL_SOCKET, SO_TYPE, &call->type, &(socklen_t){ sizeof call->type }) < 0 ||
        getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &(socklen_t){ sizeof cookie }) < 0)
        return -errno;
    call->namespace = cookie;
    call->foreign = cookie != call->monitor->sandbox->network_cookie;
    return 0;
}

/* If the tick interrupted this, the kernel would withdraw the descriptor but not the answer, and the caller
 * would take its standard input for a new socket. */
static int add_fd(struct call *call, struct seccomp_notif_addfd request, bool close_on_exec) {
    sigset_t alarm;
    sigemptyset(&alarm);
    sigaddset(&alarm, SIGALRM);
    request.id = call->id;
    request.newfd_flags = close_on_exec ? O_CLOEXEC : 0;
    call->was_woken = true;
    sigprocmask(SIG_BLOCK, &alarm, NULL);
    int result =
        ioctl(call->monitor->sandbox->listener, SECCOMP_IOCTL_NOTIF_ADDFD, &request) < 0 ? -errno : 0;
    sigprocmask(SIG_UNBLOCK, &alarm, NULL);
    return result;
}

int call_replace_fd(struct call *call, int number, int fd, bool close_on_exec) {
    return add_fd(call,
                  (struct seccomp_notif_addfd){
                      .flags = SECCOMP_ADDFD_FLAG_SETFD, .srcfd = (uint32_t)fd, .newfd = (uint32_t)number },
                  close_on_exec);
}

long call_answer_fd(struct call *call, int fd, bool close_on_exec) {
    int result =
        add_fd(call, (struct seccomp_notif_addfd){ .flags = SECCOMP_ADDFD_FLAG_SEND, .srcfd = (uint32_t)fd },
               close_on_exec);
    return result < 0 ? result : CALL_ANSWERED;
}

void call_finish(struct call *call, long result) {
    if (result == CALL_PARKED)
        return;
    int listener = call->monitor->sandbox->listener;
    struct seccomp_notif_resp response = { .id = call->id };
    if (result == CALL_CONTINUES)
        response.flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE;
    else if (result < 0)
        response.error = (int)result;
    else
        response.val = result;
    /* Before the answer, so that the program's own close() is the last one and takes effect at once. */
    parking_leave(call);
    fd_drop(&call->socket);
    fd_drop(&call->target);
    free(call);
    if (result != CALL_ANSWERED) /* this fails only if the caller has died */
        TEMP_FAILURE_RETRY(ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &response));
}
