/* Takes the system calls that the program's filter sends here, and gives each to its handler. */
#include "monitor/monitor.h"

#include <errno.h>
#include <sched.h>
#include <sys/ioctl.h>

#include "base/fd.h"
#include "monitor/core/service.h"
#include "monitor/net/gateway.h"
#include "monitor/net/net.h"
#include "monitor/portal/portal.h"

/* Linux 6.6: the caller and the monitor take turns on one CPU, which halves the cost of a notification. */
#ifndef SECCOMP_IOCTL_NOTIF_SET_FLAGS
#define SECCOMP_IOCTL_NOTIF_SET_FLAGS SECCOMP_IOW(4, __u64)
#define SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP 1UL
#endif

static long deny(struct call *call, const struct rule *request) {
    const struct authority *authority = &call->monitor->plan->manifest->authority;
    monitor_deny(call->monitor,
                 (struct refusal){ .request = request, .deny = authority_forbids(authority, request) });
    return -EPERM;
}

static long deny_child(struct call *call) {
    return deny(call, &(struct rule){ .scheme = SCHEME_PROCESS, .actions = ACTION_SPAWN, .word = "self" });
}

static long deny_syscall(struct call *call) {
    const char *name = syscall_name(call->data.nr);
    return name ? deny(call, &(struct rule){ .scheme = SCHEME_KERNEL, .actions = ACTION_CALL, .word = name })
                : -ENOSYS;
}

static long dispatch(struct call *call) {
    int number = call->data.nr;
    switch (number >= 0 && number < SYSCALL_LIMIT ? call->monitor->plan->syscalls.treatment[number]
                                                  : CALL_DENY) {
    case CALL_FORK:
    case CALL_CLONE:
        return deny_child(call);
    case CALL_KILL:
        return processes_signal_group(call);
    case CALL_IOCTL:
        return processes_set_foreground(call);
    case CALL_SOCKET:
        return tcp_create(call);
    case CALL_CONNECT:
        return sockets_connect(call);
    case CALL_BIND:
        return sockets_bind(call);
    case CALL_LISTEN:
        return sockets_listen(call);
    case CALL_OPTION:
        return sockets_set_linger(call);
    case CALL_SENDTO:
    case CALL_SENDMSG:
    case CALL_SENDMMSG:
        return send_serve(call);
    default:
        return deny_syscall(call);
    }
}

static void serve(void *context) {
    struct monitor *monitor = context;
    struct seccomp_notif notification = { 0 };
    if (ioctl(monitor->sandbox->listener, SECCOMP_IOCTL_NOTIF_RECV, &notification) < 0)
        return; /* the caller was interrupted or died */
    monitor_begin_work(monitor);
    struct call *call = mem_alloc(1, sizeof *call);
    call->monitor = monitor;
    call->id = notification.id;
    call->tid = (pid_t)notification.pid;
    call->data = notification.data;
    call->socket = call->target = -1;
    monitor->origin = (struct call_origin){ call->tid, call->data.nr, call->data.instruction_pointer };
    call_finish(call, dispatch(call));
    monitor->origin = (struct call_origin){ 0 };
}

void monitor_start(struct monitor *monitor) {
    for (size_t i = 0; i < CALLER_SLOTS; i++)
        monitor->callers[i].pidfd = -1;
    monitor->notifications = (struct watch){ monitor->sandbox->listener, serve, monitor };
    ioctl(monitor->sandbox->listener, SECCOMP_IOCTL_NOTIF_SET_FLAGS, SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP);
    service_start(monitor);
    if (monitor->plan->is_spawned) /* the supervisor is about to close streams that the spawner chose */
        monitor_begin_work(monitor);
    /* A caller that takes a new socket wakes the monitor, which should not then preempt it only to sleep
     * again. */
    if (monitor->plan->has_tcp && sched_getscheduler(0) == SCHED_OTHER)
        sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){ 0 });
    portal_start(monitor);
}

void monitor_turn(struct monitor *monitor) {
    loop_turn(monitor->loop, &monitor->notifications);
    if (!monitor_take_tick())
        return;
    parking_tick(monitor);
    monitor_set_ticking(monitor, monitor->busy || monitor->parked); /* an idle sandbox has no tick */
    monitor->busy = false;
}

void monitor_done(struct monitor *monitor) {
    for (struct call *call = monitor->parked, *next = NULL; call; call = next) {
        next = call->next;
        call_finish(call, CALL_ANSWERED);
    }
    for (size_t i = 0; monitor->notifications.ready && i < CALLER_SLOTS; i++)
        fd_drop(&monitor->callers[i].pidfd);
    service_done(monitor);
    unix_remove_bound(monitor);
    net_free(monitor->net);
    gateway_finish(monitor);
    for (enum worker_job job = 0; job < JOB_COUNT; job++)
        worker_free(monitor->workers[job]);
    monitor_set_ticking(monitor, false);
    arena_done(&monitor->arena);
}
