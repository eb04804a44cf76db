/* The name server on the sandbox's loopback. It reads DNS questions and writes their answers. The monitor
 * decides which names are looked up, and which of their addresses are handed out. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "workers/worker.h"

enum { MAX_STREAMS = 64, MAX_WAITING = 256, MAX_QUERY = 1500 };

/* A TCP client. When all slots are taken, the oldest connection gives way. */
struct stream {
    struct resolver *resolver;
    struct watch watch;
    uint64_t serial; /* 0 for a free slot */
    struct buf input;
};

struct asker {
    struct dns_query query;
    uint64_t stream; /* its serial, or 0 for a datagram from `from` */
    struct socket_address from;
};

/* Everyone who waits for one name: a client asks for A and AAAA at once, and repeats itself. */
struct pending {
    uint32_t ticket;
    struct arena arena;
    VEC(struct asker) askers;
    struct pending *next;
};

struct resolver {
    struct loop *loop;
    struct watch datagrams, listener;
    struct stream streams[MAX_STREAMS];
    uint64_t serial;
    uint32_t last_ticket;
    struct pending *pending;
};

static void stream_close(struct stream *stream) {
    if (!stream->serial)
        return;
    loop_close(stream->resolver->loop, &stream->watch);
    buf_done(&stream->input);
    stream->serial = 0;
}

/* A client that does not read loses its answer, and nothing else is affected. */
static void answer(struct resolver *r, const struct asker *asker, enum dns_code code,
                   const struct address *addresses, size_t count) {
    AUTO_BUF struct buf reply = { 0 };
    if (!asker->stream) {
        dns_reply(&reply, &asker->query, code, addresses, count, DNS_DATAGRAM_BYTES);
        sendto(r->datagrams.fd, reply.data, reply.len, 0, &asker->from.any, asker->from.len);
        return;
    }
    struct stream *stream = &r->streams[asker->stream % MAX_STREAMS];
    buf_add(&reply, "\0", 2);
    dns_reply(&reply, &asker->query, code, addresses, count, UINT16_MAX);
    memcpy(reply.data, &(uint16_t){ htons((uint16_t)(reply.len - 2)) }, 2);
    if (stream->serial == asker->stream &&
        send(stream->watch.fd, reply.data, reply.len, MSG_NOSIGNAL) != (ssize_t)reply.len)
        shutdown(stream->watch.fd, SHUT_RDWR);
}

/* The one order is the end of a look-up. */
static void obey(struct workplace *w, const struct order *order, UNUSED size_t size, UNUSED int *fds) {
    struct resolver *r = w->state;
    struct pending **link = &r->pending;
    while (*link && (*link)->ticket != order->addresses.ticket)
        link = &(*link)->next;
    AUTO_FREE struct pending *pending = *link;
    if (!pending)
        return;
    *link = pending->next;
    VEC_FOR (asker, &pending->askers)
        answer(r, asker, order->addresses.count ? DNS_OK : DNS_NO_SUCH_NAME, order->addresses.items,
               order->addresses.count);
    arena_done(&pending->arena);
}

/* Returns DNS_OK if the asker now waits, and otherwise its answer. */
static enum dns_code wait_for_name(struct resolver *r, const struct asker *asker) {
    static struct request request = { .kind = REQUEST_LOOK_UP };
    const char *name = asker->query.name.text;
    struct pending *pending = r->pending;
    while (pending && !text_equal(pending->askers.items[0].query.name.text, name))
        pending = pending->next;
    if (pending && pending->askers.len == MAX_WAITING)
        return DNS_FAILED;
    if (!pending) {
        request.look_up.ticket = ++r->last_ticket;
        request.look_up.type = asker->query.type;
        REQUEST_PUT(request.look_up.name, name);
        int result = monitor_ask(&(struct round_trip){ &request, .size = REQUEST_SIZE(look_up) });
        if (result < 0)
            return result == -EACCES ? DNS_NO_SUCH_NAME : DNS_FAILED;
        pending = mem_alloc(1, sizeof *pending);
        *pending = (struct pending){ .ticket = r->last_ticket, .next = r->pending };
        r->pending = pending;
    }
    VEC_PUSH(&pending->arena, &pending->askers, *asker);
    return DNS_OK;
}

static void ask(struct resolver *r, struct asker *asker, const uint8_t *bytes, size_t len) {
    if (!dns_parse(bytes, len, &asker->query))
        return;
    const char *name = asker->query.name.text;
    if (asker->query.verdict != DNS_OK) {
        answer(r, asker, asker->query.verdict, NULL, 0);
    } else if (text_equal(name, HOST_LOCALHOST) || text_ends_with(name, "." HOST_LOCALHOST)) {
        const struct address loopback[] = { peer_loopback(FAMILY_IPV4, 0).address,
                                            peer_loopback(FAMILY_IPV6, 0).address };
        answer(r, asker, DNS_OK, loopback, COUNT(loopback));
    } else {
        enum dns_code code = wait_for_name(r, asker);
        if (code != DNS_OK)
            answer(r, asker, code, NULL, 0);
    }
}

static void on_datagram(void *context) {
    struct resolver *r = context;
    uint8_t bytes[MAX_QUERY];
    struct asker asker = { .from.len = sizeof asker.from.storage };
    ssize_t len = recvfrom(r->datagrams.fd, bytes, sizeof bytes, 0, &asker.from.any, &asker.from.len);
    if (len > 0)
        ask(r, &asker, bytes, (size_t)len);
}

/* Reads no further than the end of one message, so the loop calls again for the next. */
static void on_stream(void *context) {
    struct stream *stream = context;
    struct buf *input = &stream->input;
    const uint8_t *bytes = (const uint8_t *)buf_reserve(input, 2 + MAX_QUERY) - input->len;
    size_t wanted = input->len < 2 ? 2 : 2 + (size_t)(bytes[0] << 8 | bytes[1]);
    ssize_t len =
        wanted > 2 + MAX_QUERY ? 0 : read(stream->watch.fd, input->data + input->len, wanted - input->len);
    if (len <= 0) {
        if (len == 0 || errno != EAGAIN)
            stream_close(stream);
        return;
    }
    buf_commit(input, (size_t)len);
    if (input->len == wanted && wanted > 2) {
        ask(stream->resolver, &(struct asker){ .stream = stream->serial }, bytes + 2, wanted - 2);
        buf_truncate(input, 0);
    }
}

static void on_connection(void *context) {
    struct resolver *r = context;
    int fd = accept4(r->listener.fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (fd < 0)
        return;
    struct stream *stream = &r->streams[++r->serial % MAX_STREAMS];
    stream_close(stream);
    *stream = (struct stream){ .resolver = r, .watch = { fd, on_stream, stream }, .serial = r->serial };
    if (loop_add(r->loop, &stream->watch, EPOLLIN) < 0)
        stream_close(stream);
}

static int start(struct workplace *w, struct err *e) {
    struct resolver *r = w->state = mem_alloc(1, sizeof *r);
    r->loop = &w->loop;
    r->datagrams = (struct watch){ w->fds[0], on_datagram, r };
    r->listener = (struct watch){ w->fds[1], on_connection, r };
    if (loop_add(r->loop, &r->datagrams, EPOLLIN) < 0 || loop_add(r->loop, &r->listener, EPOLLIN) < 0)
        return err_sys(e, "cannot start the sandbox's resolver");
    return 0;
}

const struct job resolver_job = { .start = start, .obey = obey };
