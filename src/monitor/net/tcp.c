/* TCP. A host socket can be aimed only through these calls: the filter refuses Fast Open sends and source
 * routes, and Landlock, where it can, any bind or connect of the program's own. */

#include <errno.h>
#include <fcntl.h>
#include <linux/netlink.h>
#include <netinet/tcp.h>
#include <sys/param.h>

#include "base/fd.h"
#include "monitor/net/divert.h"
#include "monitor/net/net.h"
#include "monitor/net/wires.h"
#include "net/netlink.h"

static int host_socket(int domain, int type, int protocol) {
    int fd = socket(domain, type | SOCK_CLOEXEC, protocol);
    return fd < 0 ? -errno : fd;
}

long tcp_create(struct call *call) {
    int type = call_int(call, 1);
    AUTO_FD int fd = host_socket(call_int(call, 0), type, call_int(call, 2));
    return fd < 0 ? fd : call_answer_fd(call, fd, type & SOCK_CLOEXEC);
}

static uint8_t state_of(int socket) {
    uint8_t state = 0; /* the first field of struct tcp_info */
    getsockopt(socket, IPPROTO_TCP, TCP_INFO, &state, &(socklen_t){ sizeof state });
    return state;
}

int tcp_check_idle(const struct call *call, int busy) {
    uint8_t state = state_of(call->socket);
    if (state == TCP_CLOSE)
        return 0;
    return state == TCP_SYN_SENT && busy == EISCONN ? -EALREADY : -busy;
}

/* A foreign socket need not be the host's: it may be from a stack's wire. */
static bool is_on(struct call *call, enum side side) {
    struct net *net = net_of(call->monitor);
    if (side == SIDE_HOST && !net->host_namespace) {
        AUTO_FD int fd = host_socket(AF_UNIX, SOCK_DGRAM, 0);
        net->host_namespace = socket_namespace(fd);
    }
    return side == SIDE_HOST ? call->namespace == net->host_namespace : !call->foreign;
}

static int move_to(struct call *call, enum side side, int busy) {
    if (is_on(call, side))
        return 0;
    int result = tcp_check_idle(call, busy);
    if (result < 0)
        return result;
    return swap_socket(call, side == SIDE_HOST
                                 ? host_socket(call->domain, SOCK_STREAM, 0)
                                 : sandbox_make_socket(call->monitor->sandbox, call->domain, SOCK_STREAM, 0));
}

static void remember_listener(struct net *net, uint64_t cookie) {
    if (net->listeners.len < NET_LISTENERS)
        VEC_PUSH(&net->monitor->arena, &net->listeners, cookie);
    else
        net->listeners.items[net->oldest_listener++ % NET_LISTENERS] = cookie;
}

static bool is_own_listener(const struct net *net, uint64_t cookie) {
    VEC_FOR (own, &net->listeners)
        if (cookie && *own == cookie)
            return true;
    VEC_FOR (named, net->monitor->listeners)
        if (cookie && socket_cookie(named->fd) == cookie)
            return true;
    return false;
}

static uint64_t find_listener(struct net *net, enum side side, const struct peer *peer) {
    int *census = side == SIDE_HOST ? &net->host_census : &net->private_census;
    if (*census < 0)
        *census = side == SIDE_HOST
                      ? host_socket(AF_NETLINK, SOCK_RAW, NETLINK_SOCK_DIAG)
                      : sandbox_make_socket(net->monitor->sandbox, AF_NETLINK, SOCK_RAW, NETLINK_SOCK_DIAG);
    return netlink_find_listener(*census, peer);
}

/* A loopback port that no connect rule names is private, unless the program itself serves it on the host. */
static enum side loopback_side(struct net *net, const struct peer *peer, const struct verdict *verdict) {
    if (find_listener(net, SIDE_PRIVATE, peer))
        return SIDE_PRIVATE;
    uint64_t outside = find_listener(net, SIDE_HOST, peer);
    if (!verdict->decision.rule && is_own_listener(net, outside))
        return SIDE_HOST;
    /* The user hears of it. The program is refused as by any idle port, and learns nothing of the host. */
    if (outside)
        net_deny(net, verdict);
    return SIDE_PRIVATE;
}

static long connect_to_gateway(struct call *call, const struct peer *peer) {
    int result = move_to(call, SIDE_PRIVATE, EISCONN);
    if (result < 0)
        return result;
    return state_of(call->socket) == TCP_CLOSE ? divert_connect(call, peer) : sockets_attempt_connect(call);
}

long tcp_connect(struct call *call) {
    struct net *net = net_of(call->monitor);
    struct peer peer;
    if (call->address.len >= sizeof(sa_family_t) && call->address.any.sa_family == AF_UNSPEC)
        return sockets_attempt_connect(call); /* a disconnect */
    int result = net_destination(call, call->domain, &peer);
    if (result < 0 || peer.port == 0)
        return result < 0 ? result : -ECONNREFUSED;
    long wired = wires_connect_port(call, &peer);
    if (wired != WIRES_PASS)
        return wired;
    enum side side = SIDE_PRIVATE;
    if (peer_equal(&peer, &resolver_peer)) {
        net_wake(net);
    } else {
        const struct verdict verdict = net_judge(net, SCHEME_TCP, &peer);
        udp_forget_probes(net, verdict.request.endpoint.name);
        if (divert_is_wanted(net, &peer, &verdict))
            return connect_to_gateway(call, &peer);
        if (!verdict.decision.allowed && !peer_is(&peer, ADDRESS_LOOPBACK))
            return net_deny(net, &verdict);
        if (verdict.decision.allowed)
            events_connect(net->monitor->events, &verdict.request, NULL);
        side = verdict.decision.allowed ? SIDE_HOST : loopback_side(net, &peer, &verdict);
    }
    result = move_to(call, side, EISCONN);
    return result < 0 ? result : sockets_attempt_connect(call);
}

static bool covers(const struct peer *wide, bool dual_stack, const struct peer *other) {
    return peer_equal(wide, other) || (peer_is(wide, ADDRESS_UNSPECIFIED) &&
                                       (dual_stack || wide->address.family == other->address.family));
}

/* A program that ignores LISTEN_FDS and binds for itself gets the listener that is waiting there, with its
 * queue. If it wants another kind of socket, the listener steps aside. Returns 1 if the bind is done. */
static int adopt_named(struct call *call, const struct peer *where) {
    const struct service_link *service = call->monitor->service;
    VEC_FOR (named, call->monitor->listeners) {
        if (named->kind != LISTENER_HOST || named->where.port != where->port)
            continue;
        bool dual_stack =
            peer_domain(where) == AF_INET6 && socket_option(call->socket, IPPROTO_IPV6, IPV6_V6ONLY) == 0;
        bool inner =
            covers(&named->where, peer_domain(&named->where) == AF_INET6 && !named->is_ipv6_only, where);
        bool outer = covers(where, dual_stack, &named->where);
        bool narrower = call->domain == AF_INET6 && !dual_stack && peer_is(where, ADDRESS_UNSPECIFIED);
        bool same = inner && outer && !narrower && peer_domain(&named->where) == call->domain;
        /* A stack's or systemd's listener may have callers waiting, so it will do for a program that asks
         * for more. */
        bool suffices = (service || named->is_inherited) && outer && (!narrower || named->is_ipv6_only) &&
                        (named->name || peer_equal(where, &named->where));
        if ((same || suffices) && state_of(named->fd) == TCP_LISTEN) {
            int result = sockets_adopt(call, named);
            return result < 0 ? result : 1;
        }
        if ((inner || outer) && !named->adopted && !(service && service->has_sibling)) {
            shutdown(named->fd, SHUT_RDWR);
            socket_set_option(call->socket, SOL_SOCKET, SO_REUSEADDR, 1);
        }
    }
    return 0;
}

long tcp_bind(struct call *call) {
    struct net *net = net_of(call->monitor);
    const struct rule *rule = NULL;
    struct peer asked;
    struct sockaddr_in *v4 = &call->address.v4;
    if (call->domain == AF_INET && v4->sin_family == AF_UNSPEC && v4->sin_addr.s_addr == INADDR_ANY)
        v4->sin_family = AF_INET; /* the kernel forgives this too */
    int result = peer_parse(&call->address, call->domain, &asked);
    if (result < 0)
        return result;
    result = wires_bind_port(call, &asked);
    if (result != WIRES_PASS)
        return result;
    struct peer where = asked;
    enum side side = binding_choose(net, call, SCHEME_TCP, &where, &rule);
    result = side == SIDE_DENIED ? -EACCES : move_to(call, side, EINVAL);
    if (result == 0 && side == SIDE_HOST)
        result = adopt_named(call, &where);
    if (result != 0)
        return MIN(result, 0);
    if (!peer_equal(&where, &asked))
        call->address = peer_format(&where, call->domain);
    if (bind(call->socket, &call->address.any, call->address.len) < 0)
        return side == SIDE_HOST ? binding_failed(net, rule, &where, errno) : -errno;
    if (side == SIDE_HOST)
        remember_listener(net, socket_cookie(call->socket));
    return 0;
}

/* On a socket with no binding of its own, listen() picks a port. So a host socket listens only if the monitor
 * bound it, which getsockname() cannot tell: it still shows the port of an earlier connection. */
int tcp_check_listen(struct call *call) {
    bool granted = call->foreign && (is_own_listener(net_of(call->monitor), socket_cookie(call->socket)) ||
                                     state_of(call->socket) == TCP_LISTEN);
    return granted ? 0 : move_to(call, SIDE_PRIVATE, EINVAL);
}
