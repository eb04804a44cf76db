/* Blocking calls that are waiting. Once the monitor has a call, only a fatal signal ends the caller's sleep,
 * so the monitor notices the others and hands the call back for the kernel to restart or fail with EINTR. */
#include "monitor/core/call.h"

#include <errno.h>
#include <stdio.h>
#include <sys/time.h>
#include <unistd.h>

#include "base/fd.h"

enum { ERESTARTSYS = 512, CHECKS_PER_MS = 10 };

static void stop_watching(struct call *call) {
    if (call->watch.ready)
        loop_remove(call->monitor->loop, &call->watch);
    call->watch.ready = NULL;
}

static void resume(void *context) {
    struct call *call = context;
    call_finish(call, call_is_live(call) ? call->retry(call) : CALL_ANSWERED);
}

long parking_enter(struct call *call, long (*retry)(struct call *), bool pollable, long timeout_result) {
    call->retry = retry;
    call->timeout_result = timeout_result;
    stop_watching(call);
    call->watch = (struct watch){ call->socket, resume, call };
    if (!pollable || loop_add(call->monitor->loop, &call->watch, EPOLLOUT) < 0)
        call->watch.ready = NULL;
    if (call->link)
        return CALL_PARKED;

    struct timeval timeout = { 0 };
    getsockopt(call->socket, SOL_SOCKET, SO_SNDTIMEO, &timeout, &(socklen_t){ sizeof timeout });
    if (timerisset(&timeout))
        call->deadline_ms =
            loop_now_ms() + (uint64_t)timeout.tv_sec * 1000 + (uint64_t)timeout.tv_usec / 1000 + 1;
    call->link = &call->monitor->parked;
    call->next = *call->link;
    if (call->next)
        call->next->link = &call->next;
    *call->link = call;
    return CALL_PARKED;
}

void parking_leave(struct call *call) {
    if (!call->link)
        return;
    stop_watching(call);
    *call->link = call->next;
    if (call->next)
        call->next->link = call->link;
    call->link = NULL;
}

/* The caller sleeps interruptibly until a signal is due to it, and from then on in state D. */
static bool is_held(const struct call *call) {
    char text[128];
    (void)snprintf(text, sizeof text, "/proc/%d/task/%d/stat", call->tid, call->tid);
    AUTO_FD int fd = fd_open(AT_FDCWD, text, O_RDONLY, 0, 0);
    ssize_t len = fd < 0 ? -1 : read(fd, text, sizeof text);
    const char *name_end = len > 0 ? memrchr(text, ')', (size_t)len) : NULL;
    return name_end && name_end + 2 < text + len && name_end[2] == 'D';
}

/* Returns 0 while the call should go on waiting. A restart may be asked only of a thread that has a signal.
 */
static long interruption(const struct call *call) {
    if (!call_is_live(call))
        return CALL_ANSWERED;
    if (!call->was_woken)
        return is_held(call) ? -ERESTARTSYS : 0;
    /* This caller is in state D already, and a signal for its process may be meant for another thread. */
    long unblocked = ~call_status(call, "SigBlk", 16);
    if (call_status(call, "SigPnd", 16) & unblocked)
        return -ERESTARTSYS;
    if (!(call_status(call, "ShdPnd", 16) & unblocked))
        return 0;
    return call_status(call, "Threads", 10) == 1 ? -ERESTARTSYS : -EINTR;
}

void parking_tick(struct monitor *monitor) {
    uint64_t now = loop_now_ms();
    bool check_signals = now >= monitor->next_check_ms;
    uint64_t count = 0;
    for (struct call *call = monitor->parked, *next = NULL; call; call = next, count++) {
        next = call->next;
        long interrupted = check_signals ? interruption(call) : 0;
        if (interrupted == -ERESTARTSYS && call->deadline_ms) /* a restart would wind the timeout back */
            interrupted = -EINTR;
        if (interrupted) /* a send that has made progress reports that instead */
            call_finish(call, call->timeout_result > 0 ? call->timeout_result : interrupted);
        else if (call->deadline_ms && now >= call->deadline_ms)
            call_finish(call, call->timeout_result);
        else if (!call->watch.ready)
            resume(call);
    }
    if (check_signals)
        monitor->next_check_ms = now + count / CHECKS_PER_MS;
}
