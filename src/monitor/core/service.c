#include "monitor/core/service.h"

#include <sys/param.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"

enum { LONGEST_PAUSE_MS = 500, MAX_LISTENERS = 256 };

struct service_watch {
    struct watch orders, timer;
    uint64_t pause_ms;
    bool is_ready;
};

static void tell(const struct monitor *monitor, const struct service_message *message, int fd) {
    if (message_send(monitor->service->channel, message, sizeof *message, &fd, fd >= 0) < 0)
        return; /* the stack is gone, and takes this process with it */
}

static void become_ready(struct monitor *monitor) {
    struct service_watch *watch = monitor->service_watch;
    if (!watch->is_ready)
        tell(monitor, &(struct service_message){ .kind = SERVICE_READY }, -1);
    watch->is_ready = true;
    loop_close(monitor->loop, &watch->timer);
}

int service_serve_ready(struct exchange *x, UNUSED struct err *e) {
    become_ready(x->monitor);
    return 0;
}

static void on_order(void *context) {
    struct monitor *monitor = context;
    loop_remove(monitor->loop, &monitor->service_watch->orders);
    sandbox_relay_signal(monitor->sandbox, SIGKILL);
}

/* A program that is given its listeners never calls listen(), so it is ready once it waits for a caller. */
static void on_timer(void *context) {
    struct monitor *monitor = context;
    struct service_watch *watch = monitor->service_watch;
    if (watch->pause_ms && sandbox_is_waiting(monitor->sandbox) == 1) {
        become_ready(monitor);
        return;
    }
    if (loop_now_ms() > monitor->service->ready_due_ms) {
        loop_close(monitor->loop, &watch->timer);
        return;
    }
    watch->pause_ms = MIN(watch->pause_ms + watch->pause_ms / 4 + 2, LONGEST_PAUSE_MS);
    loop_set_timer(&watch->timer, watch->pause_ms);
}

static bool binds_for_itself(const struct plan *plan) {
    VEC_FOR (rule, &plan->endpoints)
        if (rule->port)
            return true;
    VEC_FOR (rule, &plan->manifest->authority.allow)
        if ((rule->scheme == SCHEME_TCP || rule->scheme == SCHEME_UNIX) && rule->actions == ACTION_LISTEN &&
            !rule->listener)
            return true;
    return false;
}

void service_start(struct monitor *monitor) {
    if (!monitor->service)
        return;
    struct service_watch *watch = monitor->service_watch = ARENA_NEW(&monitor->arena, struct service_watch);
    *watch = (struct service_watch){ .orders = { monitor->service->channel, on_order, monitor },
                                     .timer = { -1, on_timer, monitor } };
    worker_add(monitor, JOB_NOTICES, (int[]){ fd_move(&monitor->sandbox->notices) }, 1, 1);
    bool is_watched = loop_add(monitor->loop, &watch->orders, EPOLLIN) == 0;
    if (!is_watched || monitor->service->must_notify || binds_for_itself(monitor->plan))
        return;
    if (monitor->plan->listeners.len > 0 && loop_add_timer(monitor->loop, &watch->timer) == 0)
        on_timer(monitor);
    else
        become_ready(monitor);
}

/* A port from a range may be meant to last only a moment, as for an FTP transfer. */
static bool is_lasting(const struct plan *plan, int socket) {
    struct peer where;
    if (peer_of_socket(socket, &where) < 0)
        return false;
    VEC_FOR (rule, &plan->manifest->authority.allow)
        if (rule->scheme == SCHEME_TCP && rule->actions == ACTION_LISTEN &&
            rule->endpoint.ports.first == where.port && rule->endpoint.ports.last == where.port)
            return true;
    return false;
}

static bool may_serve_host_socket(const struct plan *plan) {
    VEC_FOR (row, &plan->paths.rows)
        if (row_grants(row) && row->actions == ACTION_LISTEN)
            return true;
    return false;
}

static bool is_kept_already(const struct call *call) {
    VEC_FOR (listener, call->monitor->listeners)
        if (socket_cookie(listener->fd) == socket_cookie(call->socket))
            return true;
    return false;
}

void service_listens(struct call *call) {
    struct monitor *monitor = call->monitor;
    if (!monitor->service ||
        !(call->foreign || (call->domain == AF_UNIX && may_serve_host_socket(monitor->plan))))
        return;
    if (call->domain != AF_UNIX && !is_kept_already(call) && monitor->listeners->len < MAX_LISTENERS &&
        is_lasting(monitor->plan, call->socket)) {
        tell(monitor, &(struct service_message){ .kind = SERVICE_LISTENER }, call->socket);
        listeners_keep(monitor->listeners, fcntl(call->socket, F_DUPFD_CLOEXEC, 0));
    }
    if (!monitor->service->must_notify)
        become_ready(monitor);
}

void service_done(struct monitor *monitor) {
    if (monitor->service_watch)
        loop_close(monitor->loop, &monitor->service_watch->timer);
}
