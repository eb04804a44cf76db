/* Sends a script's requests to the real requests_serve(). A step begins with a byte that is either an enum
 * worker_job, for a request from that job, or an `enum step`. It is accepted if every step succeeds.
 *
 * A request goes on with its kind, a byte of `enum flag`, four 4-bit choices of descriptor, two bytes to add
 * to the size that its kind should have, and contents (see take_contents()). */
#include "monitor_target.h"

#include <errno.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"
#include "base/spawn.h"
#include "base/text.h"
#include "grants/lifecycle.h"
#include "monitor/net/datagrams.h"
#include "monitor/net/gateway.h"

enum step {
    PEER_REPLIES = JOB_COUNT, /* to the last datagram that it got */
    CALLER_CALLS,             /* the listening port */
    GATEWAY_REPORTS,          /* a byte to take from the size, and contents */
    CONTROL_ANSWERS,          /* to a sendmsg() of the program's: contents */
    RELAY_ANSWERS,            /* to an aim: four bytes of result */
    STEPS
};

enum flag {
    IS_SEALED = 1,    /* the return address is XORed with the last that the monitor sealed */
    IS_LONGER = 2,    /* by DATAGRAM_BYTES */
    HAS_MORE_FDS = 4, /* than a request may have */
};

/* A choice of descriptor is 0 for none, counts the world's from 1, or is one of these. */
enum { LAST_GIVEN = WORLD_FDS + 1, LAST_HELD };

enum { MAX_STEPS = 32, PATIENCE_MS = 1000, PROGRAMS_FD = 7 /* the one that it has open to send */ };

static struct run {
    struct monitor monitor;
    struct loop loop;
    struct events events;
    struct grants grants;
    struct gateway gateway;
    struct service_link service;
    struct listeners listeners;

    struct {
        int requests, orders;
    } ends[JOB_COUNT];      /* the workers' own */
    struct sandbox sandbox; /* the world's, with copies of the sockets that the monitor gives to workers */
    int gateway_end, stack_end, last_given, last_held, program_socket;
    struct return_address sealed;
    bool has_sealed, knows_canary;
} run;

/* No worker is started. The harness keeps its ends, and answers the order for which it was wanted. */
STAND_IN(spawn_watched);
pid_t stand_in_spawn_watched(const struct spawn *how, int *pidfd, UNUSED struct err *e) {
    static struct request answer = { .kind = REQUEST_ANSWER };
    enum worker_job job = 0;
    REQUIRE(text_equal(how->argv[0], WORKER_PROGRAM));
    while (!text_equal(worker_job_name(job), how->argv[1]))
        job++;
    run.ends[job].requests = fcntl(how->input, F_DUPFD_CLOEXEC, 0);
    run.ends[job].orders = fcntl(how->output, F_DUPFD_CLOEXEC, 0);
    REQUIRE(message_offer(how->input, &answer, REQUEST_SIZE(answer), NULL, 0) == 0);
    *pidfd = -1;
    return getpid();
}

/* For CONTROL_ANSWERS, the harness is the calling program too. */
STAND_IN(call_read);
int stand_in_call_read(UNUSED const struct call *call, uint64_t from, void *bytes, size_t len) {
    memcpy(bytes, call_span(from, len).iov_base, len);
    return 0;
}

STAND_IN(call_take_fd);
int stand_in_call_take_fd(UNUSED const struct call *call, int fd) {
    return fd == PROGRAMS_FD ? fcntl(world.fds[0], F_DUPFD_CLOEXEC, 0) : -EBADF;
}

STAND_IN(call_take_socket);
int stand_in_call_take_socket(struct call *call) {
    call->socket = run.program_socket;
    call->domain = AF_UNIX;
    call->type = SOCK_SEQPACKET;
    return 0;
}

static void serve_request(struct worker *worker) {
    canary_plant();
    requests_serve(worker);
}

static void check_message(const void *bytes, size_t len) {
    REQUIRE(run.knows_canary || !canary_is_in(bytes, len));
}

static void settle(void) {
    static struct order order;
    for (int turns = 0; harness_turn(&run.loop); turns++)
        REQUIRE(turns < 1000);
    for (enum worker_job job = 0; job < JOB_COUNT; job++) {
        ssize_t len = 0;
        while (run.ends[job].orders >= 0 &&
               (len = message_take(run.ends[job].orders, &order, sizeof order, NULL, 0)) > 0) {
            check_message(&order, (size_t)len);
            if (order.kind == ORDER_CALL) {
                run.sealed = order.datagram.from;
                run.has_sealed = true;
            }
        }
    }
}

/* Starts it if need be. Returns NULL if it has ended. */
static struct worker *worker_of(enum worker_job job) {
    struct worker **worker = &run.monitor.workers[job];
    const struct peer port = peer_loopback(FAMILY_IPV4, PORT_LISTENING);
    if (!*worker && job == JOB_RELAY)
        REQUIRE(datagrams_listen(net_of(&run.monitor), &port, &port, false) == 0);
    if (!*worker)
        worker_add(&run.monitor, job, NULL, 0, 0);
    if (job == JOB_RESOLVER)
        net_of(&run.monitor);
    if ((*worker)->state == WORKER_WAITING)
        REQUIRE(worker_ask(*worker, &(struct order){ .kind = ORDER_START }, ORDER_BARE_SIZE, NULL) == 0);
    return (*worker)->state == WORKER_RUNNING ? *worker : NULL;
}

/* Contents are a byte to fill with, a count of patches, and for each a two-byte offset and bytes. So a short
 * script reaches every field of a long message. */
static void take_contents(struct cursor *script, void *out, size_t size) {
    memset(out, (int)script_number(script, 1), size);
    for (uint32_t left = script_number(script, 1) % 16; left > 0; left--) {
        size_t offset = script_number(script, 2) % size;
        const struct cursor bytes = script_bytes(script, 1);
        memcpy((char *)out + offset, bytes.at, MIN(bytes.left, size - offset));
    }
    run.knows_canary |= canary_is_in(out, size);
}

struct attempt {
    union {
        struct request request;
        uint8_t bytes[sizeof(struct request) + 64];
    };
    size_t size, fd_count;
    int fds[REQUEST_MAX_FDS + 2];
};

static void take_fds(uint32_t choices, bool has_more, struct attempt *out) {
    out->fd_count = 0;
    out->fds[0] = -1;
    for (; choices; choices /= 16) {
        uint32_t choice = choices % 16;
        int fd = choice > 0 && choice <= WORLD_FDS ? world.fds[choice - 1] : -1;
        if (choice >= LAST_GIVEN)
            fd = choice == LAST_GIVEN ? run.last_given : run.last_held;
        if (fd >= 0)
            out->fds[out->fd_count++] = fd;
    }
    while (has_more && out->fd_count < COUNT(out->fds))
        out->fds[out->fd_count++] = world.fds[0];
}

static void take_attempt(struct cursor *script, struct attempt *out) {
    struct request *r = &out->request;
    uint32_t kind = script_number(script, 1);
    uint32_t flags = script_number(script, 1);
    take_fds(script_number(script, 2), flags & HAS_MORE_FDS, out);
    uint16_t size =
        (uint16_t)((kind < REQUEST_KINDS ? request_shapes[kind].size : 0) + script_number(script, 2));
    out->size = MIN((size_t)size + (flags & IS_LONGER ? DATAGRAM_BYTES : 0), sizeof out->bytes);
    take_contents(script, out->bytes, MAX(out->size, REQUEST_SIZE(offer)));
    r->kind = kind < 128 ? kind : r->kind;
    for (size_t i = 0; (flags & IS_SEALED) && i < sizeof run.sealed; i++)
        out->bytes[offsetof(struct request, datagram.to) + i] ^= ((const uint8_t *)&run.sealed)[i];
    /* Only the harness's own processes are named. */
    if (r->kind == REQUEST_INSPECT || r->kind == REQUEST_DENIAL) {
        int32_t *tid = r->kind == REQUEST_INSPECT ? &r->inspect.tid : &r->denial.tid;
        const pid_t ids[] = { world.program, world.sandbox.init, getpid(), 0, -1 };
        *tid = ids[(uint32_t)*tid % COUNT(ids)];
    }
}

static bool take_reply(enum worker_job job, const struct attempt *attempt) {
    struct reply reply;
    int got[REPLY_MAX_FDS];
    uint32_t kind = attempt->request.kind;
    REQUIRE(message_take(run.ends[job].requests, &reply, sizeof reply, got, COUNT(got)) == sizeof reply);
    check_message(&reply, sizeof reply);
    REQUIRE(reply.result >= 0 || got[0] < 0);
    if (reply.result < 0)
        return false;
    check_reply(&attempt->request, attempt->fds[0], &reply, got[0]);
    if (kind == REQUEST_READ_ONLY_FOLDER || kind == REQUEST_UNPACK) {
        fd_drop(&run.last_held);
        run.last_held = fd_open(world.sandbox.root, reply.text, O_RDONLY, 0, RESOLVE_IN_ROOT);
    }
    if (got[0] >= 0) {
        fd_drop(&run.last_given);
        run.last_given = got[0];
    }
    fd_drop(&got[1]);
    return true;
}

static bool send_request(struct cursor *script, enum worker_job job) {
    static struct attempt attempt;
    const struct request *r = &attempt.request;
    take_attempt(script, &attempt);
    const struct worker *worker = worker_of(job);
    if (!worker)
        return false;
    bool is_in_order = request_is_in_order(job, r, attempt.size) && r->kind != REQUEST_GIVE_UP;
    bool goes_back = is_in_order && r->kind == REQUEST_SEND_BACK;
    if (goes_back && !(run.has_sealed && memcmp(&r->datagram.to, &run.sealed, sizeof run.sealed) == 0))
        is_in_order = goes_back = false;
    REQUIRE(message_offer(run.ends[job].requests, r, attempt.size, attempt.fds, attempt.fd_count) == 0);
    settle();
    REQUIRE(worker->state == (is_in_order ? WORKER_RUNNING : WORKER_ENDED));
    if (job == JOB_RELAY)
        check_host_sockets();
    bool must_arrive = goes_back && attempt.size < DATAGRAM_BYTES / 2;
    bool has_arrived = harness_is_readable(world.caller, must_arrive ? PATIENCE_MS : 0);
    REQUIRE(has_arrived ? goes_back : !must_arrive);
    recv(world.caller, NULL, 0, 0);
    if (is_in_order && request_shapes[r->kind].has_reply)
        return take_reply(job, &attempt);
    REQUIRE(recv(run.ends[job].requests, &(char){ 0 }, 1, MSG_DONTWAIT) <= 0);
    return is_in_order;
}

static bool reply_as_peer(void) {
    struct socket_address from = { .len = sizeof from.storage };
    return recvfrom(world.peer, NULL, 0, 0, &from.any, &from.len) == 0 &&
           sendto(world.peer, "reply", 5, 0, &from.any, from.len) > 0;
}

static bool call_port(void) {
    const struct peer port = peer_loopback(FAMILY_IPV4, PORT_LISTENING);
    if (!worker_of(JOB_RELAY))
        return false;
    harness_send_to(world.caller, (struct cursor){ (const uint8_t *)"call", 4 }, &port);
    return harness_is_readable(run.loop.epoll_fd, PATIENCE_MS);
}

static bool report_as_gateway(struct cursor *script) {
    struct gateway_report report;
    size_t before = run.events.list.len;
    size_t size = sizeof report - script_number(script, 1);
    take_contents(script, &report, sizeof report);
    REQUIRE(message_offer(run.gateway_end, &report, size, world.fds, 1) == 0);
    settle();
    return run.events.list.len > before;
}

static bool queue_answer(enum worker_job job, struct request *answer) {
    answer->kind = REQUEST_ANSWER;
    return worker_of(job) &&
           message_offer(run.ends[job].requests, answer, REQUEST_SIZE(answer), NULL, 0) == 0;
}

/* Whatever the worker says, only the program's own descriptor may arrive. */
static bool answer_as_control(struct cursor *script) {
    static struct request answer;
    static uint64_t serial; /* as the control data, so that the monitor never has the answer already */
    struct iovec data = { &serial, sizeof serial };
    const struct msghdr message = { NULL, 0, &data, 1, &serial, sizeof serial, 0 };
    struct call call = { &run.monitor,
                         .data = { SYS_sendmsg, .args = { 0, (uintptr_t)&message, MSG_DONTWAIT } } };
    struct err e;
    struct stat own;
    int got[MESSAGE_MAX_FDS];
    AUTO_FD int receiver = -1;
    serial++;
    take_contents(script, &answer.answer, sizeof answer.answer);
    if (!queue_answer(JOB_CONTROL, &answer))
        return false;
    REQUIRE(message_pair(&run.program_socket, &receiver, &e) == 0 && fstat(world.fds[0], &own) == 0);
    long result = send_serve(&call);
    REQUIRE(result == sizeof serial || (result < 0 && result >= -EHWPOISON));
    REQUIRE((message_take(receiver, &(char){ 0 }, 1, got, COUNT(got)) > 0) == (result > 0));
    for (size_t i = 0; i < COUNT(got) && got[i] >= 0; i++) {
        struct stat st;
        REQUIRE(fstat(got[i], &st) == 0 && st.st_ino == own.st_ino &&
                (fcntl(got[i], F_GETFL) & O_ACCMODE) == O_RDONLY);
        fd_drop(&got[i]);
    }
    fd_drop(&run.program_socket);
    return result > 0;
}

/* The result becomes that of the program's call, where CALL_CONTINUES would let it through. */
static bool answer_as_relay(struct cursor *script) {
    static struct request answer;
    const struct peer peer = peer_loopback(FAMILY_IPV4, PORT_PEER);
    answer.answer.result = (int32_t)script_number(script, 4);
    if (!queue_answer(JOB_RELAY, &answer))
        return false;
    int result = datagrams_aim(run.monitor.net, &peer, PORT_CALLER, true);
    REQUIRE(result <= 0 && result >= -EHWPOISON);
    return result == 0;
}

static bool take_step(struct cursor *script) {
    uint32_t step = script_number(script, 1) % STEPS;
    switch (step) {
    case PEER_REPLIES:
        return reply_as_peer();
    case CALLER_CALLS:
        return call_port();
    case GATEWAY_REPORTS:
        return report_as_gateway(script);
    case CONTROL_ANSWERS:
        return answer_as_control(script);
    case RELAY_ANSWERS:
        return answer_as_relay(script);
    default:
        return send_request(script, step);
    }
}

static void begin(void) {
    struct err e;
    run = (struct run){ .monitor = { &world.plan, &run.sandbox, &run.loop, &run.events, &run.listeners,
                                     &run.grants, &run.service, serve_request, .notifications.fd = -1 },
                        .grants = GRANTS_NONE,
                        .service.must_notify = true,
                        .last_given = -1,
                        .last_held = -1 };
    run.sandbox = world.sandbox;
    run.sandbox.portal = dup(world.sandbox.portal);
    run.sandbox.notices = dup(world.sandbox.notices);
    memset(run.ends, -1, sizeof run.ends);
    run.grants.has_store = true;
    run.grants.plan = &world.plan;
    run.grants.sandbox = &world.sandbox;
    run.grants.loop = &run.loop;
    run.grants.events = &run.events;
    REQUIRE(loop_init(&run.loop) == 0 && message_pair(&run.service.channel, &run.stack_end, &e) == 0 &&
            message_pair(&run.gateway.helper.channel, &run.gateway_end, &e) == 0 &&
            gateway_watch(&run.monitor, &run.gateway, &e) == 0);
    monitor_start(&run.monitor);
}

static void end(struct arena *a) {
    for (enum worker_job job = 0; job < JOB_COUNT; job++) {
        fd_drop(&run.ends[job].requests);
        fd_drop(&run.ends[job].orders);
    }
    fd_drop(&run.gateway_end);
    fd_drop(&run.last_given);
    fd_drop(&run.last_held);
    for (size_t slot = 0; slot < MAX_STEPS; slot++) {
        if (run.monitor.held[slot]) {
            sandbox_detach(&world.sandbox, arena_printf(a, PLAN_HELD_READ "/%zu", slot + 1));
            sandbox_detach(&world.sandbox, arena_printf(a, PLAN_HELD_WRITE "/%zu", slot + 1));
        }
    }
    grants_stop(&run.grants);
    monitor_done(&run.monitor);
    check_receipt(&run.events);
    grants_done(&run.grants);
    events_done(&run.events);
    loop_done(&run.loop);
    fd_drop(&run.gateway.helper.channel);
    fd_drop(&run.service.channel);
    fd_drop(&run.stack_end);
    while (recv(world.peer, NULL, 0, 0) == 0)
        continue;
}

bool fuzz_monitor(const struct sample *s) {
    size_t fd_count = harness_count_fds();
    struct cursor script = s->input;
    bool is_accepted = true;
    begin();
    for (int i = 0; i < MAX_STEPS && script.left > 0; i++) {
        is_accepted &= take_step(&script);
        settle();
    }
    end(s->arena);
    REQUIRE(harness_count_fds() == fd_count);
    return is_accepted;
}
