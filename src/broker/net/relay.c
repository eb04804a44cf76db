#include "broker/net/relay.h"

#include <errno.h>
#include <stdalign.h>
#include <string.h>

#include "base/fd.h"

enum { MAX_STAND_INS = 2048, MAX_FLOWS = 2048, MAX_PORTS = 256, BURST = 32, DATAGRAM_BYTES = 65536 };

/* A host socket under a listen rule. It stays until the run ends, since the program's close() is not seen. */
struct port {
    struct relay *relay;
    struct watch watch;
    struct peer outside, inside;
    struct port *next;
};

struct stand_in {
    struct relay *relay;
    struct watch watch;
    struct peer peer;
    uint64_t used;
    struct flow *flows;
    struct stand_in *next;
};

struct flow {
    struct stand_in *stand_in;
    struct socket_address program;
    uint64_t used;
    struct watch watch; /* a host socket connected to the peer, or -1 if the peer called first, at `port` */
    struct port *port;
    struct socket_address caller;
    alignas(
        struct cmsghdr) char arrival[CMSG_SPACE(sizeof(struct in6_pktinfo))]; /* the address that it called */
    size_t arrival_len;
    struct flow *next;
};

struct relay {
    struct net *net;
    struct loop *loop;
    struct port *ports;
    struct stand_in *stand_ins;
    size_t port_count, stand_in_count, flow_count;
    uint64_t clock;
    char datagram[DATAGRAM_BYTES];
};

static struct relay *relay_of(struct net *net) {
    if (!net->relay) {
        net->relay = mem_alloc(1, sizeof *net->relay);
        net->relay->net = net;
        net->relay->loop = net->broker->loop;
    }
    return net->relay;
}

static void drop_flow(struct relay *relay, struct flow **link) {
    struct flow *flow = *link;
    *link = flow->next;
    loop_close(relay->loop, &flow->watch);
    free(flow);
    relay->flow_count--;
}

static void drop_stand_in(struct relay *relay, struct stand_in **link) {
    struct stand_in *stand_in = *link;
    *link = stand_in->next;
    while (stand_in->flows)
        drop_flow(relay, &stand_in->flows);
    loop_close(relay->loop, &stand_in->watch);
    free(stand_in);
    relay->stand_in_count--;
}

/* When a table is full, what has been idle longest makes room. */
static struct flow *add_flow(struct stand_in *stand_in, const struct socket_address *program) {
    struct relay *relay = stand_in->relay;
    struct flow **idlest = NULL;
    for (struct stand_in *s = relay->stand_ins; s && relay->flow_count >= MAX_FLOWS; s = s->next)
        for (struct flow **link = &s->flows; *link; link = &(*link)->next)
            idlest = !idlest || (*link)->used < (*idlest)->used ? link : idlest;
    if (idlest)
        drop_flow(relay, idlest);
    struct flow *flow = mem_alloc(1, sizeof *flow);
    *flow =
        (struct flow){ .stand_in = stand_in, .program = *program, .watch.fd = -1, .next = stand_in->flows };
    stand_in->flows = flow;
    relay->flow_count++;
    return flow;
}

static struct flow *find_flow(const struct stand_in *stand_in, const struct socket_address *program) {
    struct flow *flow = stand_in->flows;
    while (flow && flow->program.v4.sin_port != program->v4.sin_port)
        flow = flow->next;
    return flow;
}

static void deliver(struct flow *flow, size_t len) {
    struct relay *relay = flow->stand_in->relay;
    flow->used = flow->stand_in->used = ++relay->clock;
    sendto(flow->stand_in->watch.fd, relay->datagram, len, 0, &flow->program.any, flow->program.len);
}

static void on_reply(void *context) {
    struct flow *flow = context;
    ssize_t len = 0;
    for (int i = 0;
         i < BURST && (len = recv(flow->watch.fd, flow->stand_in->relay->datagram, DATAGRAM_BYTES, 0)) >= 0;
         i++)
        deliver(flow, (size_t)len);
}

/* The one place where a datagram gets leave to go to a peer that did not call first. */
static struct flow *open_flow(struct stand_in *stand_in, const struct socket_address *program) {
    struct relay *relay = stand_in->relay;
    const struct peer *peer = &stand_in->peer;
    const struct verdict verdict = net_judge(relay->net, SCHEME_UDP, peer);
    if (!verdict.decision.allowed) {
        net_deny(relay->net, &verdict);
        return NULL;
    }
    const struct socket_address address = peer_format(peer, peer_domain(peer));
    struct flow *flow = add_flow(stand_in, program);
    flow->watch = (struct watch){ socket(peer_domain(peer), SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0),
                                  on_reply, flow };
    if (flow->watch.fd >= 0 && connect(flow->watch.fd, &address.any, address.len) == 0 &&
        loop_add(relay->loop, &flow->watch, EPOLLIN) == 0)
        return flow;
    drop_flow(relay, &stand_in->flows);
    return NULL;
}

static void on_outgoing(void *context) {
    struct stand_in *stand_in = context;
    struct relay *relay = stand_in->relay;
    for (int i = 0; i < BURST; i++) {
        struct socket_address from = { .len = sizeof from.storage };
        ssize_t len = recvfrom(stand_in->watch.fd, relay->datagram, DATAGRAM_BYTES, 0, &from.any, &from.len);
        if (len < 0)
            return;
        struct flow *flow = find_flow(stand_in, &from);
        if (!flow && !(flow = open_flow(stand_in, &from)))
            continue;
        flow->program = from;
        flow->used = stand_in->used = ++relay->clock;
        struct iovec data = { relay->datagram, (size_t)len };
        const struct msghdr reply = { &flow->caller.storage, flow->caller.len,  &data, 1,
                                      flow->arrival,         flow->arrival_len, 0 };
        if (flow->port)
            sendmsg(flow->port->watch.fd, &reply, 0);
        else
            send(flow->watch.fd, data.iov_base, data.iov_len, 0);
    }
}

static struct stand_in *find_stand_in(const struct relay *relay, const struct peer *peer) {
    struct stand_in *stand_in = relay ? relay->stand_ins : NULL;
    while (stand_in && !peer_equal(&stand_in->peer, peer))
        stand_in = stand_in->next;
    return stand_in;
}

/* Returns NULL with errno set. */
static struct stand_in *add_stand_in(struct relay *relay, const struct peer *peer) {
    struct stand_in **idlest = NULL;
    for (struct stand_in **link = &relay->stand_ins; *link && relay->stand_in_count >= MAX_STAND_INS;
         link = &(*link)->next)
        idlest = !idlest || (*link)->used < (*idlest)->used ? link : idlest;
    if (idlest)
        drop_stand_in(relay, idlest);

    struct socket_address address = peer_format(peer, peer_domain(peer));
    if (peer_domain(peer) == AF_INET6)
        address.v6.sin6_scope_id = 1; /* read only for a link-local address; the one link is the loopback */
    int fd =
        sandbox_make_socket(relay->net->broker->sandbox, peer_domain(peer), SOCK_DGRAM | SOCK_NONBLOCK, 0);
    struct stand_in *stand_in = mem_alloc(1, sizeof *stand_in);
    *stand_in = (struct stand_in){ relay, { fd, on_outgoing, stand_in },
                                   *peer, ++relay->clock,
                                   NULL,  relay->stand_ins };
    relay->stand_ins = stand_in;
    relay->stand_in_count++;
    if (fd >= 0 && socket_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) == 0 &&
        socket_set_option(fd, IPPROTO_IP, IP_FREEBIND, 1) == 0 && bind(fd, &address.any, address.len) == 0 &&
        loop_add(relay->loop, &stand_in->watch, EPOLLIN) == 0)
        return stand_in;
    int error = fd < 0 ? -fd : errno;
    drop_stand_in(relay, &relay->stand_ins);
    errno = error;
    return NULL;
}

int relay_expect(struct net *net, const struct peer *peer) {
    return find_stand_in(net->relay, peer) || add_stand_in(relay_of(net), peer) ? 0 : -errno;
}

bool relay_knows(struct relay *relay, const struct peer *peer) {
    return find_stand_in(relay, peer) != NULL;
}

bool relay_uses_port(const struct relay *relay, uint16_t port) {
    const struct stand_in *stand_in = relay ? relay->stand_ins : NULL;
    while (stand_in && stand_in->peer.port != port)
        stand_in = stand_in->next;
    return stand_in != NULL;
}

static struct flow *flow_for_caller(struct port *port, const struct socket_address *from) {
    struct peer caller;
    if (peer_parse(from, peer_domain(&port->outside), &caller) < 0 || caller.port == 0 ||
        peer_is(&caller, ADDRESS_UNSPECIFIED))
        return NULL;
    struct stand_in *stand_in = find_stand_in(port->relay, &caller);
    if (!stand_in && !(stand_in = add_stand_in(port->relay, &caller)))
        return NULL;
    struct peer inside = port->inside;
    if (peer_is(&inside, ADDRESS_UNSPECIFIED))
        inside = peer_loopback(caller.address.family, inside.port);
    const struct socket_address program = peer_format(&inside, peer_domain(&inside));
    struct flow *flow = find_flow(stand_in, &program);
    flow = flow ? flow : add_flow(stand_in, &program);
    flow->program = program;
    flow->port = port;
    flow->caller = *from;
    return flow;
}

static void on_incoming(void *context) {
    struct port *port = context;
    for (int i = 0; i < BURST; i++) {
        struct flow scratch;
        struct iovec data = { port->relay->datagram, DATAGRAM_BYTES };
        struct msghdr message = { &scratch.caller.storage, sizeof scratch.caller.storage, &data, 1,
                                  scratch.arrival,         sizeof scratch.arrival,        0 };
        ssize_t len = recvmsg(port->watch.fd, &message, 0);
        if (len < 0)
            return;
        scratch.caller.len = message.msg_namelen;
        struct flow *flow = flow_for_caller(port, &scratch.caller);
        if (!flow)
            continue;
        flow->arrival_len = message.msg_controllen;
        memcpy(flow->arrival, scratch.arrival, flow->arrival_len);
        deliver(flow, (size_t)len);
    }
}

int relay_listen(struct net *net, const struct peer *outside, const struct peer *inside, bool ipv6_only) {
    struct relay *relay = relay_of(net);
    for (struct port *port = relay->ports; port; port = port->next) {
        if (peer_equal(&port->outside, outside)) {
            port->inside = *inside;
            return 0;
        }
    }
    if (relay->port_count == MAX_PORTS)
        return -EMFILE;
    int domain = peer_domain(outside);
    const struct socket_address address = peer_format(outside, domain);
    AUTO_FD int fd = socket(domain, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || (domain == AF_INET6 && socket_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, ipv6_only) < 0) ||
        socket_set_option(fd, domain == AF_INET ? IPPROTO_IP : IPPROTO_IPV6,
                          domain == AF_INET ? IP_PKTINFO : IPV6_RECVPKTINFO, 1) < 0 ||
        bind(fd, &address.any, address.len) < 0)
        return -errno;
    struct port *port = mem_alloc(1, sizeof *port);
    *port = (struct port){ relay, { fd_move(&fd), on_incoming, port }, *outside, *inside, relay->ports };
    relay->ports = port;
    relay->port_count++;
    return loop_add(relay->loop, &port->watch, EPOLLIN) < 0 ? -errno : 0;
}

void relay_free(struct relay *relay) {
    if (!relay)
        return;
    while (relay->stand_ins)
        drop_stand_in(relay, &relay->stand_ins);
    for (struct port *port = relay->ports, *next = NULL; port; port = next) {
        next = port->next;
        loop_close(relay->loop, &port->watch);
        free(port);
    }
    free(relay);
}
