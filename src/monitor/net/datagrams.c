#include "monitor/net/datagrams.h"

#include <errno.h>
#include <sodium.h>
#include <sys/param.h>

#include "base/fd.h"

enum { BURST = 32 };

struct host_socket {
    struct datagrams *all;
    struct watch watch; /* its fd is -1 if the slot is free */
    struct flow_id id;
    struct peer
        bound; /* of a port, which stays until the run ends, since the program's close() is not seen */
};

struct datagrams {
    struct monitor *monitor;
    struct worker *relay;
    struct host_socket flows[RELAY_MAX_FLOWS], ports[RELAY_MAX_PORTS];
    uint32_t port_count;
    uint8_t key[crypto_shorthash_KEYBYTES]; /* seals return addresses */
    struct peer ready_peer;                 /* the last aim that succeeded, which need not be asked again */
    uint16_t ready_port;
    struct order order;
};

static struct datagrams *datagrams_of(struct net *net) {
    if (!net->datagrams) {
        struct datagrams *all = net->datagrams = mem_alloc(1, sizeof *all);
        all->monitor = net->monitor;
        all->relay = worker_add(net->monitor, JOB_RELAY, NULL, 0, 0);
        for (size_t i = 0; i < RELAY_MAX_FLOWS; i++)
            all->flows[i].watch.fd = -1;
        arc4random_buf(all->key, sizeof all->key);
    }
    return net->datagrams;
}

/* Returns the socket, or a negative errno value. Nothing is sent. */
static int connect_outside(const struct peer *peer) {
    const struct socket_address address = peer_format(peer, peer_domain(peer));
    AUTO_FD int fd = socket(peer_domain(peer), SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    return fd < 0 || connect(fd, &address.any, address.len) < 0 ? -errno : fd_move(&fd);
}

static int ask(struct datagrams *all, enum order_kind kind) {
    all->order.kind = kind;
    return worker_ask(all->relay, &all->order, MAX(ORDER_SIZE(aim), ORDER_SIZE(listen)), NULL);
}

int datagrams_aim(struct net *net, const struct peer *peer, uint16_t own_port, bool is_allowed) {
    if (!net->datagrams && !is_allowed)
        return -EACCES;
    struct datagrams *all = datagrams_of(net);
    if (peer_equal(peer, &all->ready_peer) && own_port == all->ready_port)
        return 0;
    AUTO_FD int trial = is_allowed ? connect_outside(peer) : -EACCES;
    all->order.aim.peer = *peer;
    all->order.aim.own_port = own_port;
    all->order.aim.is_allowed = is_allowed;
    all->order.aim.route = MIN(trial, 0);
    int result = ask(all, ORDER_AIM);
    all->ready_peer = result < 0 ? (struct peer){ 0 } : *peer;
    all->ready_port = own_port;
    return MIN(result, 0);
}

bool datagrams_use_port(struct net *net, uint16_t port) {
    if (net->datagrams)
        net->datagrams->order.aim.peer.port = port;
    return net->datagrams && ask(net->datagrams, ORDER_USES_PORT) == 1;
}

static struct peer peer_of(const struct request *request) {
    return (struct peer){ address_from_ipv6(&request->flow.peer.sin6_addr),
                          ntohs(request->flow.peer.sin6_port) };
}

/* A socket inside leads nowhere by itself, so any address will do. */
int datagrams_serve_stand_in(struct exchange *x, UNUSED struct err *e) {
    const struct peer peer = peer_of(x->request);
    datagrams_of(x->monitor->net)->ready_peer = (struct peer){ 0 }; /* the relay may have dropped that one */
    x->given[0] = net_bind_inside(x->monitor, SOCK_DGRAM, &peer);
    return MIN(x->given[0], 0);
}

static void on_reply(void *context) {
    const struct host_socket *flow = context;
    struct order *order = &flow->all->order;
    ssize_t len = 0;
    order->kind = ORDER_DATAGRAM;
    order->datagram.id = flow->id;
    for (int i = 0; i < BURST && (len = recv(flow->watch.fd, order->datagram.bytes, DATAGRAM_BYTES, 0)) >= 0;
         i++)
        worker_tell(flow->all->relay, order, ORDER_DATAGRAM_SIZE + (size_t)len, NULL, 0);
}

static struct host_socket *flow_at(const struct exchange *x, uint32_t slot) {
    return &datagrams_of(x->monitor->net)->flows[slot % RELAY_MAX_FLOWS];
}

/* The one place where datagrams get leave to go to a peer that did not call first. */
int datagrams_serve_open(struct exchange *x, UNUSED struct err *e) {
    struct net *net = x->monitor->net;
    struct host_socket *flow = flow_at(x, x->request->flow.id.slot);
    const struct peer peer = peer_of(x->request);
    if (peer.port == 0 || peer_is(&peer, ADDRESS_UNSPECIFIED)) /* which the kernel would take for another */
        return -EINVAL;
    const struct verdict verdict = net_judge(net, SCHEME_UDP, &peer);
    if (!verdict.decision.allowed)
        return (int)net_deny(net, &verdict);
    events_connect(x->monitor->events, &verdict.request, NULL);
    loop_close(x->monitor->loop, &flow->watch);
    *flow = (struct host_socket){ net->datagrams,
                                  { connect_outside(&peer), on_reply, flow },
                                  .id = x->request->flow.id };
    return flow->watch.fd >= 0 && loop_add(x->monitor->loop, &flow->watch, EPOLLIN) == 0 ? 0 : -ENETUNREACH;
}

int datagrams_serve_close(struct exchange *x, UNUSED struct err *e) {
    loop_close(x->monitor->loop, &flow_at(x, x->request->number)->watch);
    return 0;
}

int datagrams_serve_send(struct exchange *x, UNUSED struct err *e) {
    int fd = flow_at(x, x->request->datagram.id.slot)->watch.fd;
    size_t len = x->size - REQUEST_DATAGRAM_SIZE;
    if (send(fd, x->request->datagram.bytes, len, 0) < 0 && errno == ECONNREFUSED)
        send(fd, x->request->datagram.bytes, len, 0); /* the error was an earlier datagram's */
    return 0;
}

static void seal(const struct datagrams *all, const struct return_address *address, uint8_t *out) {
    crypto_shorthash(out, (const uint8_t *)address, offsetof(struct return_address, seal), all->key);
}

int datagrams_serve_send_back(struct exchange *x, UNUSED struct err *e) {
    const struct datagrams *all = datagrams_of(x->monitor->net);
    struct return_address *to = &x->request->datagram.to;
    uint8_t expected[sizeof to->seal];
    seal(all, to, expected);
    if (sodium_memcmp(expected, to->seal, sizeof expected) != 0) {
        worker_fail(x->worker, "forged an address");
        return 0;
    }
    struct iovec data = { x->request->datagram.bytes, x->size - REQUEST_DATAGRAM_SIZE };
    sendmsg(all->ports[to->port].watch.fd,
            &(struct msghdr){ &to->caller, to->caller_len, &data, 1, to->called, to->called_len, 0 }, 0);
    return 0;
}

static void on_call(void *context) {
    const struct host_socket *port = context;
    struct order *order = &port->all->order;
    struct return_address *from = &order->datagram.from;
    order->kind = ORDER_CALL;
    for (int i = 0; i < BURST; i++) {
        struct iovec data = { order->datagram.bytes, DATAGRAM_BYTES };
        struct msghdr message = { &from->caller, sizeof from->caller, &data, 1,
                                  from->called,  sizeof from->called, 0 };
        ssize_t len = recvmsg(port->watch.fd, &message, 0);
        if (len < 0)
            return;
        from->caller_len = message.msg_namelen;
        from->called_len = (uint32_t)message.msg_controllen;
        from->port = port->id.slot;
        seal(port->all, from, from->seal);
        worker_tell(port->all->relay, order, ORDER_DATAGRAM_SIZE + (size_t)len, NULL, 0);
    }
}

static int open_port(struct datagrams *all, const struct peer *outside, bool ipv6_only) {
    struct host_socket *port = &all->ports[all->port_count];
    int domain = peer_domain(outside);
    const struct socket_address address = peer_format(outside, domain);
    AUTO_FD int fd = socket(domain, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    *port = (struct host_socket){ all, { fd, on_call, port }, { all->port_count, 0 }, *outside };
    if (fd < 0 || (domain == AF_INET6 && socket_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, ipv6_only) < 0) ||
        socket_set_option(fd, domain == AF_INET ? IPPROTO_IP : IPPROTO_IPV6,
                          domain == AF_INET ? IP_PKTINFO : IPV6_RECVPKTINFO, 1) < 0 ||
        bind(fd, &address.any, address.len) < 0 || loop_add(all->monitor->loop, &port->watch, EPOLLIN) < 0)
        return -errno;
    port->watch.fd = fd_move(&fd);
    all->port_count++;
    return 0;
}

int datagrams_listen(struct net *net, const struct peer *outside, const struct peer *inside, bool ipv6_only) {
    struct datagrams *all = datagrams_of(net);
    uint32_t port = 0;
    while (port < all->port_count && !peer_equal(&all->ports[port].bound, outside))
        port++;
    if (port == RELAY_MAX_PORTS)
        return -EMFILE;
    int result = port < all->port_count ? 0 : open_port(all, outside, ipv6_only);
    if (result < 0)
        return result;
    all->ready_peer = (struct peer){ 0 };
    all->order.listen.port = port;
    all->order.listen.inside = *inside;
    all->order.listen.takes_ipv4 = !ipv6_only;
    return ask(all, ORDER_LISTEN) < 0 ? -EIO : 0;
}

void datagrams_done(struct net *net) {
    struct datagrams *all = net->datagrams;
    if (!all)
        return;
    if (all->relay->state == WORKER_RUNNING)
        ask(all, ORDER_FINISH);
    for (size_t i = 0; i < RELAY_MAX_FLOWS; i++)
        loop_close(net->monitor->loop, &all->flows[i].watch);
    for (size_t i = 0; i < all->port_count; i++)
        loop_close(net->monitor->loop, &all->ports[i].watch);
    free(all);
}
