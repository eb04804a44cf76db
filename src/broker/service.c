#include "broker/service.h"

#include <sys/param.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"

enum { LONGEST_PAUSE_MS = 500, MAX_LISTENERS = 256 };

struct address service_address(uint16_t number) {
    return (struct address){ FAMILY_IPV4, { 127, 1, (uint8_t)(number / 250), (uint8_t)(number % 250 + 1) } };
}

static void tell(const struct broker *broker, const struct service_message *message, int fd) {
    if (message_send(broker->service->channel, message, sizeof *message, &fd, fd >= 0) < 0)
        return; /* the stack is gone, and takes this process with it */
}

static void become_ready(struct broker *broker) {
    struct service_watch *watch = broker->service_watch;
    if (!watch->is_ready)
        tell(broker, &(struct service_message){ .kind = SERVICE_READY }, -1);
    watch->is_ready = true;
    loop_close(broker->loop, &watch->timer);
}

/* sd_notify's protocol. */
static void on_notice(void *context) {
    struct broker *broker = context;
    char text[4096] = "\n";
    ssize_t len = recv(broker->service_watch->notices.fd, text + 1, sizeof text - 3, MSG_DONTWAIT);
    text[MAX(len, 0) + 1] = '\n';
    if (strstr(text, "\nREADY=1\n"))
        become_ready(broker);
}

static void on_order(void *context) {
    struct broker *broker = context;
    loop_remove(broker->loop, &broker->service_watch->orders);
    sandbox_relay_signal(broker->sandbox, SIGKILL);
}

/* A program that is given its listeners never calls listen(), so it is ready once it waits for a caller. */
static void on_timer(void *context) {
    struct broker *broker = context;
    struct service_watch *watch = broker->service_watch;
    if (watch->pause_ms && sandbox_is_waiting(broker->sandbox) == 1) {
        become_ready(broker);
        return;
    }
    if (loop_now_ms() > broker->service->ready_due_ms) {
        loop_close(broker->loop, &watch->timer);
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

void service_start(struct broker *broker) {
    if (!broker->service)
        return;
    struct service_watch *watch = broker->service_watch = ARENA_NEW(&broker->arena, struct service_watch);
    *watch = (struct service_watch){ .notices = { broker->sandbox->notices, on_notice, broker },
                                     .orders = { broker->service->channel, on_order, broker },
                                     .timer = { -1, on_timer, broker } };
    bool is_watched = loop_add(broker->loop, &watch->notices, EPOLLIN) == 0 &&
                      loop_add(broker->loop, &watch->orders, EPOLLIN) == 0;
    if (!is_watched || broker->service->must_notify || binds_for_itself(broker->plan))
        return;
    if (broker->plan->listeners.len > 0 && loop_add_timer(broker->loop, &watch->timer) == 0)
        on_timer(broker);
    else
        become_ready(broker);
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

void service_listens(struct call *call) {
    struct broker *broker = call->broker;
    if (!broker->service ||
        !(call->foreign || (call->domain == AF_UNIX && may_serve_host_socket(broker->plan))))
        return;
    if (call->domain != AF_UNIX && !sockets_is_waiting(call) && broker->listeners->len < MAX_LISTENERS &&
        is_lasting(broker->plan, call->socket)) {
        tell(broker, &(struct service_message){ .kind = SERVICE_LISTENER }, call->socket);
        listeners_keep(broker->listeners, fcntl(call->socket, F_DUPFD_CLOEXEC, 0));
    }
    if (!broker->service->must_notify)
        become_ready(broker);
}

void service_done(struct broker *broker) {
    if (broker->service_watch)
        loop_close(broker->loop, &broker->service_watch->timer);
}
