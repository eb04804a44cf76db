/* A service's listeners. They belong to the stack, so callers queue while no instance is there. */
#include "base/fd.h"
#include "policy/ipc.h"
#include "stack/reach.h"
#include "stack/running.h"

enum { MAX_LISTENERS = 256 };

static bool holds_port(const struct service *service, uint16_t port) {
    VEC_FOR (listener, &service->listeners)
        if (listener->kind == LISTENER_HOST && listener->where.port == port)
            return true;
    return false;
}

/* Opens the listeners that must exist before the program starts: ipc endpoints, named listeners and, with
 * `to_wake_it`, every single port. Any other port is kept only once the program has opened it, so that it has
 * the program's own options. */
int sockets_provide(struct service *service, const struct manifest *manifest, bool to_wake_it,
                    struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct authority *authority = &manifest->authority;
    rule_vec wanted = ipc_endpoints(&a, authority, ACTION_SERVE);
    VEC_FOR (rule, &authority->allow)
        if (reach_is_one_port(rule) && rule->listener && !authority_forbids(authority, rule))
            VEC_PUSH(&a, &wanted, *rule);
    VEC_FOR (rule, &wanted)
        if (listeners_add(&service->listeners, rule, &service->stack->board, e) < 0)
            return err_wrap(e, "%s", service->file->name.text);
    if (listeners_inherit(&service->listeners, authority, e) < 0)
        return -1;
    VEC_FOR (rule, &authority->allow)
        if (to_wake_it && reach_is_one_port(rule) && !holds_port(service, rule->endpoint.ports.first) &&
            !authority_forbids(authority, rule) && listeners_add(&service->listeners, rule, NULL, e) < 0)
            return err_wrap(e, "%s", service->file->name.text);
    return 0;
}

/* Of several that share a port by SO_REUSEPORT only the first is kept, as nobody would accept on the others.
 */
void sockets_keep(struct service *service, int fd) {
    AUTO_FD int owned = fd;
    struct listeners *listeners = &service->listeners;
    struct peer where;
    if (listeners->len == MAX_LISTENERS || peer_of_socket(fd, &where) < 0)
        return;
    VEC_FOR (listener, listeners)
        if (listener->kind == LISTENER_HOST && peer_equal(&listener->where, &where) &&
            listener_is_open(listener))
            return;
    listeners_keep(listeners, fd_move(&owned));
}

static bool is_used_by(const struct listener *listener, const struct listeners *all,
                       const struct edition *edition) {
    const struct authority *authority = &edition->manifest->authority;
    const struct rule request = peer_request(&listener->where, NULL, SCHEME_TCP, ACTION_LISTEN);
    if (!listener->name)
        return authority_decide(authority, &request).allowed;
    VEC_FOR (rule, &authority->allow)
        if ((reach_is_one_port(rule) || (rule->scheme == SCHEME_IPC && rule->actions == ACTION_SERVE)) &&
            listeners_find(all, rule) == listener)
            return true;
    return false;
}

static void reset(int listener) {
    fcntl(listener, F_SETFL, 0);
    socket_set_option(listener, SOL_SOCKET, SO_DETACH_FILTER, 0);
    setsockopt(listener, SOL_SOCKET, SO_LINGER, &(struct linger){ 0 }, sizeof(struct linger));
}

/* Reopens the listeners that are closed, and removes those that no rule needs any more. A listener whose port
 * the program has taken with a socket of its own cannot be reopened, and is removed too. */
void sockets_mend(struct service *service) {
    struct listeners *listeners = &service->listeners;
    struct err e;
    for (size_t i = listeners->len; i-- > 0;) {
        struct listener *listener = &listeners->items[i];
        bool is_used = is_used_by(listener, listeners, service->edition) ||
                       (service->spare && is_used_by(listener, listeners, service->spare->edition));
        bool is_passed =
            listener->name && (listener->kind != LISTENER_HOST || strstr(listener->name, " name="));
        /* A unix socket cannot listen again, and the instance that stays would never hear of the new one. */
        if (is_used && service->current && listener->kind == LISTENER_UNIX && !listener_is_open(listener))
            lifecycle_restart(service->stack, &(struct waiter){ .service = service });
        if (!is_used || (listener_reopen(listener, &service->stack->board, &e) < 0 && !is_passed))
            listeners_remove(listeners, i);
        else if (!service_is_alive(service))
            reset(listener->fd);
    }
}

/* Callers of a service that is not coming back are turned away, or they would wait for ever. */
static void on_caller(void *context) {
    struct service *service = context;
    struct epoll_event event;
    if (service->state == STATE_IDLE) {
        service->state = STATE_WAITING;
    } else if (epoll_wait(service->caller_watch.fd, &event, 1, 0) == 1 &&
               fcntl(event.data.fd, F_SETFL, O_NONBLOCK) == 0) {
        CLEANUP(fd_drop_hastily) int caller = accept4(event.data.fd, NULL, NULL, SOCK_CLOEXEC);
        fcntl(event.data.fd, F_SETFL, 0);
        if (caller < 0)
            epoll_ctl(service->caller_watch.fd, EPOLL_CTL_DEL, event.data.fd, NULL);
    }
}

void sockets_watch(struct service *service, bool on) {
    struct loop *loop = &service->stack->loop;
    if (!on)
        loop_close(loop, &service->caller_watch);
    if (!on || service->caller_watch.fd >= 0)
        return;
    service->caller_watch = (struct watch){ epoll_create1(EPOLL_CLOEXEC), on_caller, service };
    VEC_FOR (listener, &service->listeners)
        if (listener_is_open(listener))
            epoll_ctl(service->caller_watch.fd, EPOLL_CTL_ADD, listener->fd,
                      &(struct epoll_event){ EPOLLIN, { .fd = listener->fd } });
    if (loop_add(loop, &service->caller_watch, EPOLLIN) < 0 && service->state == STATE_IDLE) {
        service->state = STATE_WAITING; /* callers cannot be watched for, so start it now */
        service->stack->due_ms = 0;
    }
}
