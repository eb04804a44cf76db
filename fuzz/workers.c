/* The real jobs, other than the portal and the explainer. The input's first byte is an enum worker_job. */
#include "mock_monitor.h"

#include <errno.h>
#include <signal.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"

enum { MAX_STEPS = 512, STREAMS = 80 /* more than the resolver keeps */ };

static int control_result;

static void serve_control(UNUSED struct mock_monitor *m, const struct request *r, UNUSED const int *fds) {
    const struct control_data *parts = &r->answer.control;
    REQUIRE(parts->fd_count <= COUNT(parts->fds) && parts->option_count <= COUNT(parts->options));
    for (const struct control_option *o = parts->options; o < parts->options + parts->option_count; o++)
        REQUIRE(o->offset + o->len <= CONTROL_BYTES &&
                (o->level != SOL_SOCKET || (o->type != SCM_RIGHTS && o->type != SCM_CREDENTIALS)));
    control_result = r->answer.result;
}

/* The script is the control data. */
static bool run_control(struct cursor script) {
    static struct order order = { .kind = ORDER_PARSE_CONTROL };
    struct mock_monitor m = { JOB_CONTROL, .serve = serve_control };
    order.control.len = MIN(script.left, CONTROL_BYTES);
    memcpy(order.control.bytes, script.at, order.control.len);
    mock_monitor_start(&m, &control_job);
    mock_monitor_order(&m, &order, ORDER_SIZE(control));
    mock_monitor_done(&m);
    REQUIRE(m.served == 1);
    return control_result == 0;
}

static void serve_messages(struct mock_monitor *m, const struct request *r, UNUSED const int *fds) {
    REQUIRE(m->job == JOB_NOTICES ? r->kind == REQUEST_READY
                                  : r->number > 0 && r->number <= (uint32_t)SIGRTMAX);
}

/* A step is a count of descriptors, and a message. */
static bool run_messages(struct cursor script, enum worker_job job) {
    struct mock_monitor m = { job, .serve = serve_messages };
    struct err e;
    AUTO_FD int program = -1;
    AUTO_FD int worker = -1;
    AUTO_FD int file = fd_open(AT_FDCWD, "/dev/null", O_RDONLY, 0, 0);
    REQUIRE(message_pair(&program, &worker, &e) == 0);
    m.workplace.fds[0] = worker;
    mock_monitor_start(&m, job == JOB_NOTICES ? &notices_job : &spawner_job);
    size_t steps = 0;
    for (; steps < MAX_STEPS && script.left > 0; steps++) {
        size_t count = script_number(&script, 1) % 3;
        const struct cursor message = script_bytes(&script, 2);
        size_t before = m.served;
        message_offer(program, message.at, message.left, (int[]){ file, file }, count);
        mock_monitor_settle(&m);
        if (job == JOB_NOTICES && m.served > before)
            REQUIRE(memmem(message.at, message.left, "READY=1", strlen("READY=1")));
    }
    mock_monitor_done(&m);
    return steps > 0 && m.served == steps;
}

static struct resolver_run {
    struct mock_monitor monitor;
    uint32_t last_ticket;
    int streams[STREAMS];
} resolver;

static void serve_resolver(UNUSED struct mock_monitor *m, const struct request *r, UNUSED const int *fds) {
    struct host_name name;
    struct err e;
    size_t len = strnlen(r->look_up.name, sizeof r->look_up.name);
    REQUIRE(r->kind == REQUEST_LOOK_UP && host_name_parse(r->look_up.name, len, &name, &e) == 0);
    resolver.last_ticket = r->look_up.ticket;
}

static void end_look_up(uint32_t ticket, uint32_t count) {
    static struct order order = { .kind = ORDER_ADDRESSES };
    order.addresses.ticket = ticket;
    order.addresses.count = count;
    for (uint32_t i = 0; i < count; i++)
        order.addresses.items[i] = (struct address){ i % 2 ? FAMILY_IPV6 : FAMILY_IPV4, { 10, (uint8_t)i } };
    mock_monitor_order(&resolver.monitor, &order, ORDER_SIZE(addresses));
}

/* It is closed with a reset, or the ports would run out. */
static int connect_to_resolver(void) {
    const struct socket_address address = peer_format(&resolver_peer, AF_INET);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    REQUIRE(setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){ 1, 0 }, sizeof(struct linger)) == 0 &&
            TEMP_FAILURE_RETRY(connect(fd, &address.any, address.len)) == 0);
    return fd;
}

/* A step is one of these, a number, and bytes. */
enum resolver_step { ASK_BY_UDP, ASK_BY_TCP, HANG_UP, END_LOOK_UP, SET_RESULT, RESOLVER_STEPS };

static void take_resolver_step(struct cursor *script, int client) {
    enum resolver_step step = script_number(script, 1) % RESOLVER_STEPS;
    uint32_t n = script_number(script, 1);
    const struct cursor bytes = script_bytes(script, 2);
    int *stream = &resolver.streams[n % STREAMS];
    if (step == ASK_BY_UDP) {
        harness_send_to(client, bytes, &resolver_peer);
    } else if (step == ASK_BY_TCP) {
        *stream = *stream < 0 ? connect_to_resolver() : *stream;
        send(*stream, bytes.at, bytes.left, MSG_DONTWAIT | MSG_NOSIGNAL);
    } else if (step == HANG_UP) {
        fd_drop(stream);
    } else if (step == END_LOOK_UP) {
        end_look_up(resolver.last_ticket - (uint32_t)bytes.left, n % (DNS_MAX_ANSWERS + 1));
    } else {
        resolver.monitor.result = -(int)n;
    }
    mock_monitor_settle(&resolver.monitor);
}

static bool run_resolver(struct cursor script) {
    AUTO_FD int datagrams = harness_bind(SOCK_DGRAM, &resolver_peer);
    AUTO_FD int listener = harness_bind(SOCK_STREAM, &resolver_peer);
    AUTO_FD int client = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    REQUIRE(datagrams >= 0 && listen(listener, STREAMS) == 0);
    resolver = (struct resolver_run){ .monitor = { JOB_RESOLVER, serve_resolver,
                                                   .workplace.fds = { datagrams, listener } } };
    memset(resolver.streams, -1, sizeof resolver.streams);
    mock_monitor_start(&resolver.monitor, &resolver_job);
    for (int i = 0; i < MAX_STEPS && script.left > 0; i++)
        take_resolver_step(&script, client);
    for (size_t i = 0; i < STREAMS; i++)
        fd_drop(&resolver.streams[i]);
    mock_monitor_settle(&resolver.monitor);
    for (uint32_t ticket = 1; ticket <= resolver.last_ticket; ticket++)
        end_look_up(ticket, 0);
    for (ssize_t len = 0; (len = recv(client, NULL, 0, MSG_TRUNC)) >= 0;)
        REQUIRE(len <= DNS_DATAGRAM_BYTES);
    mock_monitor_done(&resolver.monitor);
    return resolver.monitor.served > 0;
}

static bool run_job(struct cursor script) {
    enum worker_job job = script_number(&script, 1) % JOB_COUNT;
    switch (job) {
    case JOB_CONTROL:
        return run_control(script);
    case JOB_RESOLVER:
        return run_resolver(script);
    case JOB_RELAY:
        return relay_worker_run(script);
    case JOB_NOTICES:
    case JOB_SPAWNER:
        return run_messages(script, job);
    case JOB_LOG:
    case JOB_OUTPUT:
        return log_worker_run(script, job);
    default:
        return false;
    }
}

bool fuzz_workers(const struct sample *s) {
    size_t fd_count = harness_count_fds();
    bool is_accepted = run_job(s->input);
    REQUIRE(harness_count_fds() == fd_count);
    return is_accepted;
}
