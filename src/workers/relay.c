/* Carries granted UDP between the sandbox and the monitor.
 *
 * Inside, every address is local. For each remote peer the relay holds a stand-in there: a socket at the
 * peer's own address and port. So the program sends to real addresses and hears from them. A flow joins one
 * stand-in and one port of the program's to a socket on the host.
 *
 * Any UDP socket can send to any address, so the monitor keeps those on the host, and passes datagrams on. */
#include <errno.h>
#include <string.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/fd.h"
#include "workers/worker.h"

enum { BURST = 32, LAST_BURST = 1024 };

/* Of stand-ins and of flows, for each origin. */
static size_t most_kept = RELAY_MAX_FLOWS;

/* Who began it. Each has the limits to itself, so that a crowd of callers cannot push out the program's own.
 */
enum origin { BY_CALLER, BY_PROGRAM, ORIGINS };

/* Where the program serves one of the monitor's listening sockets. */
struct port {
    struct peer inside;
    bool takes_ipv4;
};

struct stand_in {
    struct relay *relay;
    struct watch watch;
    struct peer peer;
    enum origin origin;
    uint64_t used;
    struct flow *flows;
    struct stand_in *next;
};

struct flow {
    struct stand_in *stand_in;
    struct socket_address program;
    enum origin origin;
    uint64_t used;
    struct flow_id id; /* of the monitor's socket, if the program began the flow */
    bool has_called;   /* the peer has sent to a listening port, so answers leave from there */
    struct return_address caller;
    struct flow *next;
};

struct relay {
    struct loop *loop;
    struct port ports[RELAY_MAX_PORTS];
    struct flow *slots[RELAY_MAX_FLOWS];
    struct stand_in *stand_ins;
    size_t port_count, stand_in_count[ORIGINS], flow_count[ORIGINS];
    uint64_t clock;
    struct request request, datagram;
};

static void drop_flow(struct relay *relay, struct flow **link) {
    struct flow *flow = *link;
    *link = flow->next;
    if (flow->origin == BY_PROGRAM) {
        relay->slots[flow->id.slot] = NULL;
        relay->request.kind = REQUEST_CLOSE_FLOW;
        relay->request.number = flow->id.slot;
        monitor_tell(&relay->request, REQUEST_SIZE(number));
    }
    relay->flow_count[flow->origin]--;
    free(flow);
}

static void drop_stand_in(struct relay *relay, struct stand_in **link) {
    struct stand_in *stand_in = *link;
    *link = stand_in->next;
    while (stand_in->flows)
        drop_flow(relay, &stand_in->flows);
    loop_close(relay->loop, &stand_in->watch);
    relay->stand_in_count[stand_in->origin]--;
    free(stand_in);
}

/* When a table is full, what has been idle longest makes room. */
static struct flow *add_flow(struct stand_in *stand_in, const struct socket_address *program,
                             enum origin origin) {
    struct relay *relay = stand_in->relay;
    struct flow **idlest = NULL;
    for (struct stand_in *s = relay->stand_ins; s && relay->flow_count[origin] >= most_kept; s = s->next)
        for (struct flow **link = &s->flows; *link; link = &(*link)->next)
            if ((*link)->origin == origin && (!idlest || (*link)->used < (*idlest)->used))
                idlest = link;
    if (idlest)
        drop_flow(relay, idlest);
    struct flow *flow = mem_alloc(1, sizeof *flow);
    *flow =
        (struct flow){ .stand_in = stand_in, .program = *program, .origin = origin, .next = stand_in->flows };
    stand_in->flows = flow;
    relay->flow_count[origin]++;
    return flow;
}

static struct flow *find_flow(const struct stand_in *stand_in, uint16_t program_port) {
    struct flow *flow = stand_in ? stand_in->flows : NULL;
    while (flow && ntohs(flow->program.v4.sin_port) != program_port)
        flow = flow->next;
    return flow;
}

static struct stand_in *find_stand_in(const struct relay *relay, const struct peer *peer) {
    struct stand_in *stand_in = relay->stand_ins;
    while (stand_in && !peer_equal(&stand_in->peer, peer))
        stand_in = stand_in->next;
    return stand_in;
}

/* The kernel gives a wildcard socket's IPv4 datagram its destination for a source, so a stand-in may sit at
 * the program's apparent address. Sent there, a datagram would go out again, and round for ever. */
static void deliver(struct flow *flow, const char *bytes, size_t len) {
    struct relay *relay = flow->stand_in->relay;
    flow->used = flow->stand_in->used = ++relay->clock;
    struct peer to;
    if (peer_parse(&flow->program, flow->program.any.sa_family, &to) < 0)
        return;
    if (find_stand_in(relay, &to)) {
        to = peer_loopback(to.address.family, to.port);
        if (find_stand_in(relay, &to))
            return;
    }
    const struct socket_address address = peer_format(&to, peer_domain(&to));
    sendto(flow->stand_in->watch.fd, bytes, len, 0, &address.any, address.len);
}

/* Returns the monitor's result, or the socket that came with it. */
static int ask_about(struct relay *relay, enum request_kind kind, struct flow_id id,
                     const struct peer *peer) {
    struct round_trip trip = { &relay->request, .size = REQUEST_SIZE(flow) };
    relay->request.kind = kind;
    relay->request.flow.id = id;
    relay->request.flow.peer = peer_format(peer, AF_INET6).v6;
    if (monitor_ask(&trip) < 0 || kind != REQUEST_STAND_IN)
        return trip.reply.result;
    return trip.got[0] < 0 ? -EMFILE : trip.got[0];
}

static struct flow *open_flow(struct stand_in *stand_in, const struct socket_address *program) {
    struct relay *relay = stand_in->relay;
    struct flow *flow = add_flow(stand_in, program, BY_PROGRAM);
    while (relay->slots[flow->id.slot])
        flow->id.slot++;
    flow->id.serial = (uint32_t)++relay->clock;
    relay->slots[flow->id.slot] = flow;
    if (ask_about(relay, REQUEST_OPEN_FLOW, flow->id, &stand_in->peer) == 0)
        return flow;
    drop_flow(relay, &stand_in->flows);
    return NULL;
}

static void forward(struct stand_in *stand_in, int most) {
    struct relay *relay = stand_in->relay;
    struct request *out = &relay->datagram;
    for (int i = 0; i < most; i++) {
        struct socket_address from = { .len = sizeof from.storage };
        ssize_t len =
            recvfrom(stand_in->watch.fd, out->datagram.bytes, DATAGRAM_BYTES, 0, &from.any, &from.len);
        if (len < 0)
            return;
        struct flow *flow = find_flow(stand_in, ntohs(from.v4.sin_port));
        if (!flow && !(flow = open_flow(stand_in, &from)))
            continue;
        flow->program = from;
        flow->used = stand_in->used = ++relay->clock;
        out->kind = flow->has_called ? REQUEST_SEND_BACK : REQUEST_SEND;
        out->datagram.id = flow->id;
        out->datagram.to = flow->caller;
        monitor_tell(out, REQUEST_DATAGRAM_SIZE + (size_t)len);
    }
}

static void on_outgoing(void *context) {
    forward(context, BURST);
}

static void make_room_for_stand_in(struct relay *relay, enum origin origin) {
    struct stand_in **idlest = NULL;
    for (struct stand_in **link = &relay->stand_ins; *link && relay->stand_in_count[origin] >= most_kept;
         link = &(*link)->next)
        if ((*link)->origin == origin && (!idlest || (*link)->used < (*idlest)->used))
            idlest = link;
    if (idlest)
        drop_stand_in(relay, idlest);
}

/* Returns NULL with errno set. */
static struct stand_in *add_stand_in(struct relay *relay, const struct peer *peer, enum origin origin) {
    make_room_for_stand_in(relay, origin);
    int fd = ask_about(relay, REQUEST_STAND_IN, (struct flow_id){ 0 }, peer);
    struct stand_in *stand_in = mem_alloc(1, sizeof *stand_in);
    *stand_in = (struct stand_in){
        relay, { fd, on_outgoing, stand_in }, *peer, origin, ++relay->clock, NULL, relay->stand_ins
    };
    relay->stand_ins = stand_in;
    relay->stand_in_count[origin]++;
    if (fd >= 0 && loop_add(relay->loop, &stand_in->watch, EPOLLIN) == 0)
        return stand_in;
    int error = fd < 0 ? -fd : errno;
    drop_stand_in(relay, &relay->stand_ins);
    errno = error;
    return NULL;
}

static bool port_serves(const struct port *port, const struct peer *peer) {
    return peer_equal(&port->inside, peer) ||
           (port->inside.port == peer->port && peer_is(&port->inside, ADDRESS_UNSPECIFIED) &&
            peer_is(peer, ADDRESS_LOOPBACK) &&
            (peer_domain(peer) == AF_INET ? port->takes_ipv4 : peer_domain(&port->inside) == AF_INET6));
}

/* The program is about to send to the order's peer. Returns 0 or a negative errno value. */
static int aim(struct relay *relay, const struct order *order) {
    const struct peer *peer = &order->aim.peer;
    struct stand_in *stand_in = find_stand_in(relay, peer);
    for (size_t i = 0; i < relay->port_count; i++)
        if (port_serves(&relay->ports[i], peer))
            return 0;
    if (find_flow(stand_in, order->aim.own_port))
        return 0;
    if (!order->aim.is_allowed)
        return -EACCES;
    if (!stand_in && order->aim.route < 0)
        return order->aim.route;
    if (!stand_in)
        return add_stand_in(relay, peer, BY_PROGRAM) ? 0 : -errno;
    if (stand_in->origin == BY_CALLER) {
        make_room_for_stand_in(relay, BY_PROGRAM);
        relay->stand_in_count[BY_CALLER]--;
        relay->stand_in_count[BY_PROGRAM]++;
        stand_in->origin = BY_PROGRAM;
    }
    stand_in->used = ++relay->clock;
    return 0;
}

static bool uses_port(const struct relay *relay, uint16_t port) {
    const struct stand_in *stand_in = relay->stand_ins;
    while (stand_in && stand_in->peer.port != port)
        stand_in = stand_in->next;
    return stand_in != NULL;
}

static struct flow *flow_for_caller(struct relay *relay, const struct return_address *from) {
    const struct socket_address raw = { .v6 = from->caller, .len = from->caller_len };
    struct peer caller;
    if (peer_parse(&raw, raw.any.sa_family, &caller) < 0 || caller.port == 0 ||
        peer_is(&caller, ADDRESS_UNSPECIFIED) || peer_equal(&caller, &resolver_peer))
        return NULL;
    struct stand_in *stand_in = find_stand_in(relay, &caller);
    if (!stand_in && !(stand_in = add_stand_in(relay, &caller, BY_CALLER)))
        return NULL;
    struct peer inside = relay->ports[from->port].inside;
    if (peer_is(&inside, ADDRESS_UNSPECIFIED))
        inside = peer_loopback(caller.address.family, inside.port);
    const struct socket_address program = peer_format(&inside, peer_domain(&inside));
    struct flow *flow = find_flow(stand_in, inside.port);
    flow = flow ? flow : add_flow(stand_in, &program, BY_CALLER);
    flow->program = program;
    flow->has_called = true;
    flow->caller = *from;
    return flow;
}

static void note_port(struct relay *relay, const struct order *order) {
    struct port *port = &relay->ports[order->listen.port];
    *port = (struct port){ order->listen.inside, order->listen.takes_ipv4 };
    relay->port_count += order->listen.port == relay->port_count;
    /* The program may have called this address before it came to serve it. */
    for (struct stand_in **link = &relay->stand_ins; *link;) {
        if (port_serves(port, &(*link)->peer))
            drop_stand_in(relay, link);
        else
            link = &(*link)->next;
    }
}

static void obey(struct workplace *w, const struct order *order, size_t size, UNUSED int *fds) {
    struct relay *relay = w->state;
    struct flow *flow = NULL;
    switch (order->kind) {
    case ORDER_DATAGRAM:
        flow = relay->slots[order->datagram.id.slot];
        flow = flow && flow->id.serial == order->datagram.id.serial ? flow : NULL;
        break;
    case ORDER_CALL:
        flow = flow_for_caller(relay, &order->datagram.from);
        break;
    case ORDER_AIM:
        monitor_answer(aim(relay, order));
        break;
    case ORDER_USES_PORT:
        monitor_answer(uses_port(relay, order->aim.peer.port));
        break;
    case ORDER_LISTEN:
        note_port(relay, order);
        monitor_answer(0);
        break;
    default: /* to finish: a program may send and end at once */
        for (struct stand_in *stand_in = relay->stand_ins; stand_in; stand_in = stand_in->next)
            forward(stand_in, LAST_BURST);
        monitor_answer(0);
    }
    if (flow)
        deliver(flow, order->datagram.bytes, size - ORDER_DATAGRAM_SIZE);
}

/* Each stand-in is a descriptor here, and each flow one in the monitor, which has the same hard limit. It
 * must keep enough for its other work. */
static void prepare(UNUSED struct workplace *w) {
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        most_kept = MIN(most_kept, files.rlim_max / 4);
}

static int start(struct workplace *w, UNUSED struct err *e) {
    struct relay *relay = w->state = mem_alloc(1, sizeof *relay);
    relay->loop = &w->loop;
    return 0;
}

const struct job relay_job = { .prepare = prepare, .start = start, .obey = obey };
