/* The real relay. A step is one of `enum step`, a byte that chooses a peer, a number N, and a datagram. */
#include "mock_monitor.h"

#include <errno.h>

#include "base/fd.h"

enum step { AIM, SEND, REPLY, CALL, LISTEN, USES_PORT, FINISH, SET_RESULT, CROWD, STEPS };

enum {
    MAX_STEPS = 128,
    PROGRAM_PORT = 4000,
    PROGRAM_SOCKETS = 4,
    CROWD_SIZE = RELAY_MAX_FLOWS + 2,
    MAX_CROWDS = 8 /* in one process, because each takes as long as a thousand other inputs */
};

static struct run {
    struct mock_monitor monitor;
    struct arena arena;
    VEC(struct peer) stand_ins; /* all that there have been */
    struct flow_id last_flow;
    bool is_open[RELAY_MAX_FLOWS], has_sent;
    int sockets[PROGRAM_SOCKETS];
    uint32_t port_count;
    struct order order;
} run;

/* The low bits choose the address, and the high bits the port. */
static struct peer choose_peer(uint32_t byte) {
    static const struct address addresses[] = {
        { FAMILY_IPV4, { 127, 0, 0, 1 } },  { FAMILY_IPV4, { 127, 0, 0, 2 } },
        { FAMILY_IPV4, { 127, 0, 0, 53 } }, { FAMILY_IPV4, { 0 } },
        { FAMILY_IPV6, { [15] = 1 } },      { FAMILY_IPV6, { 0 } },
    };
    static const uint16_t ports[] = {
        5000, 5001, 5002, 53, 0, PROGRAM_PORT, PROGRAM_PORT + 1, PROGRAM_PORT + 2
    };
    return (struct peer){ addresses[byte % 8 % COUNT(addresses)], ports[byte / 8 % COUNT(ports)] };
}

static void serve(struct mock_monitor *m, const struct request *r, UNUSED const int *fds) {
    if (r->kind == REQUEST_STAND_IN && m->result == 0) {
        const struct peer peer = { address_from_ipv6(&r->flow.peer.sin6_addr),
                                   ntohs(r->flow.peer.sin6_port) };
        VEC_PUSH(&run.arena, &run.stand_ins, peer);
        m->given[0] = harness_bind(SOCK_DGRAM, &peer);
        m->reply.result = m->given[0] < 0 ? -EADDRINUSE : 0;
    } else if (r->kind == REQUEST_OPEN_FLOW) {
        REQUIRE(r->flow.id.slot < RELAY_MAX_FLOWS && !run.is_open[r->flow.id.slot]);
        run.is_open[r->flow.id.slot] = m->result == 0;
        run.last_flow = r->flow.id;
    } else if (r->kind == REQUEST_CLOSE_FLOW) {
        REQUIRE(r->number < RELAY_MAX_FLOWS);
        run.is_open[r->number] = false;
    } else if (r->kind == REQUEST_SEND) {
        REQUIRE(r->datagram.id.slot < RELAY_MAX_FLOWS && run.is_open[r->datagram.id.slot]);
    } else if (r->kind == REQUEST_SEND_BACK) {
        REQUIRE(r->datagram.to.seal[0] == 1 && r->datagram.to.port < run.port_count);
    }
    run.has_sent |= r->kind == REQUEST_SEND || r->kind == REQUEST_SEND_BACK;
}

static void order(enum order_kind kind, size_t size) {
    run.order.kind = kind;
    mock_monitor_order(&run.monitor, &run.order, size);
}

static void order_datagram(enum order_kind kind, struct cursor bytes) {
    memcpy(run.order.datagram.bytes, bytes.at, bytes.left);
    order(kind, ORDER_DATAGRAM_SIZE + bytes.left);
}

static void order_listen(uint32_t port, const struct peer *inside, bool takes_ipv4) {
    run.order.listen.port = port;
    run.order.listen.inside = *inside;
    run.order.listen.takes_ipv4 = takes_ipv4;
    run.port_count += port == run.port_count;
    order(ORDER_LISTEN, ORDER_SIZE(listen));
}

static void take_step(enum step step, const struct peer *peer, uint32_t n, struct cursor bytes) {
    const struct socket_address address = peer_format(peer, peer_domain(peer));
    if (step == AIM || step == USES_PORT) {
        run.order.aim.peer = *peer;
        run.order.aim.own_port = (uint16_t)(PROGRAM_PORT + n % PROGRAM_SOCKETS);
        run.order.aim.is_allowed = !(n & 4);
        run.order.aim.route = n & 8 ? -ENETUNREACH : 0;
        order(step == AIM ? ORDER_AIM : ORDER_USES_PORT, ORDER_SIZE(aim));
    } else if (step == SEND) {
        harness_send_to(run.sockets[n % PROGRAM_SOCKETS], bytes, peer);
        mock_monitor_settle(&run.monitor);
    } else if (step == REPLY) {
        run.order.datagram.id = (struct flow_id){ run.last_flow.slot ^ n / 2, run.last_flow.serial + n % 2 };
        order_datagram(ORDER_DATAGRAM, bytes);
    } else if (step == CALL && run.port_count > 0) {
        run.order.datagram.from = (struct return_address){
            .caller = address.v6, .caller_len = address.len, .port = n % run.port_count, .seal = { 1 }
        };
        order_datagram(ORDER_CALL, bytes);
    } else if (step == LISTEN) {
        order_listen(n / 2 % (run.port_count + 1), peer, n % 2);
    } else if (step == FINISH) {
        order(ORDER_FINISH, ORDER_BARE_SIZE);
    } else if (step == SET_RESULT) {
        run.monitor.result = -(int)n;
    }
}

/* More peers than the relay has room for: callers, or else those that the program sends to. */
static void bring_crowd(bool are_callers, struct cursor bytes) {
    for (int i = 0; i < CROWD_SIZE; i++) {
        const struct peer peer = peer_loopback(FAMILY_IPV4, (uint16_t)(10000 + i));
        take_step(are_callers ? CALL : AIM, &peer, 0, bytes);
        take_step(SEND, &peer, 0, bytes);
        take_step(SEND, &peer, 1, bytes);
    }
}

bool relay_worker_run(struct cursor script) {
    static unsigned crowds;
    run = (struct run){ .monitor = { JOB_RELAY, .serve = serve } };
    for (int i = 0; i < PROGRAM_SOCKETS; i++) {
        const struct peer own =
            peer_loopback(i < 2 ? FAMILY_IPV4 : FAMILY_IPV6, (uint16_t)(PROGRAM_PORT + i));
        run.sockets[i] = harness_bind(SOCK_DGRAM, &own); /* the host may have no IPv6 */
    }
    mock_monitor_start(&run.monitor, &relay_job);
    for (int i = 0; i < MAX_STEPS && script.left > 0; i++) {
        enum step step = script_number(&script, 1) % STEPS;
        uint32_t choice = script_number(&script, 1);
        const struct peer peer = choose_peer(choice);
        uint32_t n = script_number(&script, 1);
        const struct cursor bytes = script_bytes(&script, 1);
        if (step == CROWD && choice == UINT8_MAX && crowds++ < MAX_CROWDS)
            bring_crowd(n % 2, bytes);
        else
            take_step(step, &peer, n, bytes);
    }
    /* The relay lets go of a stand-in, and of its flows, when the program comes to serve that address. */
    while (run.stand_ins.len > 0)
        order_listen(0, &run.stand_ins.items[--run.stand_ins.len], true);
    REQUIRE(!memchr(run.is_open, true, sizeof run.is_open));
    for (int i = 0; i < PROGRAM_SOCKETS; i++)
        fd_drop(&run.sockets[i]);
    mock_monitor_done(&run.monitor);
    arena_done(&run.arena);
    return run.has_sent;
}
