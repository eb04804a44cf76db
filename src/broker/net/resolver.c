#include "broker/net/resolver.h"

#include <errno.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "broker/net/lookup.h"

enum { MAX_STREAMS = 64, MAX_PENDING = 256, MAX_WAITING = 256, MAX_QUERY = 1500 };

const struct peer resolver_peer = { { FAMILY_IPV4, { 127, 0, 0, 53 } }, 53 };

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
    struct resolver *resolver;
    struct lookup *lookup;
    struct arena arena;
    VEC(struct asker) askers;
    struct pending *next;
};

struct resolver {
    struct net *net;
    struct loop *loop;
    struct watch datagrams, listener;
    struct stream streams[MAX_STREAMS];
    uint64_t serial;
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

static void pending_free(struct pending *pending) {
    struct pending **link = &pending->resolver->pending;
    while (*link && *link != pending)
        link = &(*link)->next;
    if (*link)
        *link = pending->next;
    lookup_free(pending->lookup);
    arena_done(&pending->arena);
    free(pending);
}

/* The port is not known yet, so the rule that would allow it has them all. */
static void report(struct net *net, const char *name, const struct address *address, bool again) {
    AUTO_ARENA struct arena a = { 0 };
    struct rule request = { .scheme = SCHEME_TCP,
                            .actions = ACTION_CONNECT,
                            .endpoint = endpoint_of(name, address, 1) };
    request.endpoint.ports = PORTS_ALL;
    const struct rule *deny = authority_forbids(net->authority, &request);
    AUTO_BUF struct buf detail = { 0 };
    buf_puts(&detail, "at the look-up");
    if (address) {
        bool name_suffices = address_classify(address) & (ADDRESS_PUBLIC | ADDRESS_PRIVATE);
        buf_printf(&detail, ", as %s leads to ", name);
        address_format(&detail, address);
        request.endpoint = endpoint_of(name_suffices ? name : NULL, address, 1);
        request.endpoint.ports = PORTS_ALL;
    }
    broker_deny(
        net->broker,
        (struct refusal){ .request = &request, .deny = deny, .detail = detail.data, .is_echo = again });
}

static void on_addresses(void *context, const struct address *found, size_t count) {
    struct pending *pending = context;
    struct net *net = pending->resolver->net;
    const char *name = pending->askers.items[0].query.name.text;
    struct address usable[DNS_MAX_ANSWERS];
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (!authority_may_reach(net->authority, name, &found[i]))
            continue;
        usable[kept++] = found[i];
        names_add(&net->names, name, &found[i]);
    }
    if (count > 0 && kept == 0)
        report(net, name, found, pending->askers.items[0].query.type == DNS_AAAA);
    VEC_FOR (asker, &pending->askers)
        answer(pending->resolver, asker, kept ? DNS_OK : DNS_NO_SUCH_NAME, usable, kept);
    pending_free(pending);
}

static bool wait_for_name(struct resolver *r, const struct asker *asker) {
    const struct host_name *name = &asker->query.name;
    struct pending *pending = r->pending;
    size_t others = 0;
    for (; pending && !text_equal(pending->askers.items[0].query.name.text, name->text); others++)
        pending = pending->next;
    if (pending ? pending->askers.len == MAX_WAITING : others == MAX_PENDING)
        return false;
    if (!pending) {
        struct err e;
        pending = mem_alloc(1, sizeof *pending);
        *pending = (struct pending){ .resolver = r, .next = r->pending };
        r->pending = pending;
        if (lookup_new(r->loop, name, on_addresses, pending, &pending->lookup, &e) < 0) {
            events_note(r->net->broker->events, &e);
            pending_free(pending);
            return false;
        }
    }
    VEC_PUSH(&pending->arena, &pending->askers, *asker);
    return true;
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
    } else if (!authority_may_resolve(r->net->authority, name)) {
        report(r->net, name, NULL, asker->query.type != DNS_A);
        answer(r, asker, DNS_NO_SUCH_NAME, NULL, 0);
    } else if (!wait_for_name(r, asker)) {
        answer(r, asker, DNS_FAILED, NULL, 0);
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

/* SO_REUSEADDR lets a program that is itself a name server bind the wildcard address beside this one. */
static int open_port(struct resolver *r, struct watch *watch, int type) {
    const struct socket_address address = peer_format(&resolver_peer, AF_INET);
    watch->fd = sandbox_make_socket(r->net->broker->sandbox, AF_INET, type | SOCK_NONBLOCK, 0);
    if (watch->fd < 0)
        return watch->fd;
    if (socket_set_option(watch->fd, SOL_SOCKET, SO_REUSEADDR, 1) < 0 ||
        bind(watch->fd, &address.any, address.len) < 0 ||
        (type == SOCK_STREAM && listen(watch->fd, MAX_STREAMS) < 0) || loop_add(r->loop, watch, EPOLLIN) < 0)
        return -errno;
    return 0;
}

int resolver_new(struct net *net, struct resolver **out, struct err *e) {
    struct resolver *r = mem_alloc(1, sizeof *r);
    r->net = net;
    r->loop = net->broker->loop;
    r->datagrams = (struct watch){ -1, on_datagram, r };
    r->listener = (struct watch){ -1, on_connection, r };
    int result = open_port(r, &r->datagrams, SOCK_DGRAM);
    if (result == 0)
        result = open_port(r, &r->listener, SOCK_STREAM);
    if (result < 0) {
        resolver_free(r);
        return err_code(e, -result, "cannot start the sandbox's resolver: %s", strerror(-result));
    }
    *out = r;
    return 0;
}

void resolver_free(struct resolver *r) {
    if (!r)
        return;
    for (struct pending *pending = r->pending, *next = NULL; pending; pending = next) {
        next = pending->next;
        pending_free(pending);
    }
    for (size_t i = 0; i < MAX_STREAMS; i++)
        stream_close(&r->streams[i]);
    loop_close(r->loop, &r->datagrams);
    loop_close(r->loop, &r->listener);
    free(r);
}
