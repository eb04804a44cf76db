/* connect, bind and listen. */

#include <errno.h>
#include <fcntl.h>

#include "monitor/core/service.h"
#include "monitor/net/net.h"

static int take_arguments(struct call *call) {
    int result = call_take_socket(call);
    return result < 0 ? result : call_read_address(call, call->data.args[1], call_int(call, 2));
}

/* Asking again is also how a waiting connect learns its result. */
long sockets_attempt_connect(struct call *call) {
    int flags = fcntl(call->socket, F_GETFL);
    bool blocking = !(flags & O_NONBLOCK);
    if (flags < 0 || (blocking && fcntl(call->socket, F_SETFL, flags | O_NONBLOCK) < 0))
        return -errno;
    int error = connect(call->socket, &call->address.any, call->address.len) < 0 ? errno : 0;
    if (error == EINTR)
        error = call->domain == AF_UNIX ? EAGAIN : EINPROGRESS;
    if (!blocking)
        return -error;
    fcntl(call->socket, F_SETFL, flags);
    if (error == EINPROGRESS || error == EALREADY)
        return parking_enter(call, sockets_attempt_connect, true, call->link ? call->timeout_result : -error);
    if (error == EAGAIN && call->domain == AF_UNIX) /* a full backlog, which poll cannot wait for */
        return parking_enter(call, sockets_attempt_connect, false, -EAGAIN);
    return -error;
}

static bool is_internet(const struct call *call, int type) {
    return (call->domain == AF_INET || call->domain == AF_INET6) && call->type == type;
}

/* Without a tcp rule or an ipc port, the monitor has made no socket outside. */
static bool is_own_tcp(const struct call *call) {
    return is_internet(call, SOCK_STREAM) &&
           (!call->foreign || call->monitor->plan->has_tcp || call->monitor->plan->has_ipc_ports);
}

/* Any other foreign socket came as a standard stream or from a granted peer. It may be used, but not aimed.
 */
int sockets_aim(struct call *call, bool connecting) {
    if (call->foreign)
        return -EACCES;
    if (is_internet(call, SOCK_DGRAM))
        return udp_aim(call, connecting);
    return unix_names_path(call) ? unix_aim(call) : 0;
}

long sockets_connect(struct call *call) {
    int result = take_arguments(call);
    if (result == 0 && is_own_tcp(call))
        return tcp_connect(call);
    if (result == 0)
        result = sockets_aim(call, true);
    return result < 0 ? result : sockets_attempt_connect(call);
}

long sockets_bind(struct call *call) {
    int result = take_arguments(call);
    if (result < 0)
        return result;
    if (is_own_tcp(call))
        return tcp_bind(call);
    if (call->foreign)
        return -EACCES;
    if (is_internet(call, SOCK_DGRAM))
        return udp_bind(call);
    if (unix_names_path(call))
        return unix_bind(call);
    if (call->domain == AF_NETLINK) /* getaddrinfo() is about to ask which addresses there are */
        net_wake(net_of(call->monitor));
    return bind(call->socket, &call->address.any, call->address.len) < 0 ? -errno : 0;
}

int sockets_adopt(struct call *call, struct listener *listener) {
    const struct service_link *service = call->monitor->service;
    /* The flag is shared, and the instance that is running counts on it. */
    if (service && service->has_sibling && (fcntl(listener->fd, F_GETFL) & O_NONBLOCK))
        fcntl(call->socket, F_SETFL, O_NONBLOCK);
    listener->adopter_domain = call->domain;
    int copy = fcntl(listener->fd, F_DUPFD_CLOEXEC, 0);
    int result = swap_socket(call, copy < 0 ? -errno : copy);
    socket_set_option(listener->fd, SOL_SOCKET, SO_REUSEADDR, 1); /* for the next run's sake */
    listener->adopted = true;
    return result;
}

long sockets_listen(struct call *call) {
    int result = call_take_socket(call);
    if (result == 0 && is_own_tcp(call))
        result = tcp_check_listen(call);
    else if (result == 0 && call->foreign && socket_option(call->socket, SOL_SOCKET, SO_ACCEPTCONN) != 1)
        result = -EACCES;
    if (result < 0)
        return result;
    /* In a stack the queue must also hold those who call during a restart. */
    if (listen(call->socket, call->monitor->service && call->foreign ? SOMAXCONN : call_int(call, 1)) < 0)
        return -errno;
    service_listens(call);
    return 0;
}

/* Whoever is last to hold a lingering socket waits for it, and that could be a peer, even one that never took
 * it in. So it lingers in the background instead. A time of 0, which resets the connection, waits for
 * nothing. */
long sockets_set_linger(struct call *call) {
    struct linger linger = { 0 };
    int result = call_take_socket(call);
    if (result == 0)
        result = call_int(call, 4) < (int)sizeof linger
                     ? -EINVAL
                     : call_read(call, call->data.args[3], &linger, sizeof linger);
    if (result < 0)
        return result;
    linger.l_onoff = linger.l_onoff && linger.l_linger == 0;
    return setsockopt(call->socket, SOL_SOCKET, SO_LINGER, &linger, sizeof linger) < 0 ? -errno : 0;
}
