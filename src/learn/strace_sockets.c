/* The calls in a log that use sockets. */
#include <arpa/inet.h>
#include <sys/syscall.h>

#include "base/text.h"
#include "learn/strace_calls.h"

static bool read_peer(const struct strace_event *v, const char *text, struct strace_peer *out) {
    const char *port = strace_after(text, "_port=htons(");
    const char *four = strace_after(text, "inet_addr(");
    struct strace_string host;
    uint8_t bytes[16];
    if (!port ||
        !strace_unquote(v->scratch, four ? four : strace_after(text, "inet_pton(AF_INET6, "), &host) ||
        inet_pton(four ? AF_INET : AF_INET6, host.bytes, bytes) != 1)
        return false;
    *out = (struct strace_peer){ four ? address_from_ipv4(bytes) : address_from_ipv6(bytes),
                                 (uint16_t)strtol(port, NULL, 10) };
    return true;
}

/* The socket in the first argument. One that was made before the log began is known only with -yy. */
static struct descriptor socket_of(const struct strace_event *v) {
    const char *text = strace_argument(&v->call, 1);
    const struct descriptor *known = task_descriptor(v->task, strtol(text, NULL, 10));
    struct descriptor socket = known && !known->path ? *known : (struct descriptor){ 0 };
    const char *shown = strace_annotation(v->scratch, text);
    if (shown && (text_after(shown, "TCP") || text_after(shown, "UDP")))
        socket.kind = shown[0] == 'T' ? SOCKET_STREAM : SOCKET_DATAGRAM;
    return socket;
}

static void remember(const struct strace_event *v, const struct descriptor *socket) {
    task_set_descriptor(v->task, strtol(strace_argument(&v->call, 1), NULL, 10), socket);
}

static void add_network(const struct strace_event *v, enum socket_kind kind, enum action action,
                        const struct strace_peer *peer) {
    if (kind == SOCKET_STREAM || kind == SOCKET_DATAGRAM)
        observations_add_network(v->log->observations, kind == SOCKET_STREAM ? SCHEME_TCP : SCHEME_UDP,
                                 action, &peer->address, peer->port);
    else
        strace_warn(v->log, "left out a %s on a socket that is %s", v->call.name,
                    kind == SOCKET_OTHER ? "neither TCP nor UDP" : "of unknown type; record with strace -yy");
}

/* Learns from an address that is a unix one. Returns true if it is an internet one instead, and fills *peer.
 */
static bool take_address(const struct strace_event *v, const char *text, enum action action,
                         struct strace_peer *peer) {
    const char *local = strace_after(text, "sun_path=");
    struct strace_string name;
    if (local && strace_unquote(v->scratch, local + (*local == '@'), &name)) {
        const char *path =
            *local == '@' ? arena_printf(v->scratch, "@%s", name.bytes) : strace_locate(v, "", &name);
        if (path)
            observations_add_socket(v->log->observations, action, path);
        return false;
    }
    if (read_peer(v, text, peer))
        return true;
    if (local || strace_after(text, "_port="))
        strace_warn(v->log, "left out a %s whose address is in an unfamiliar form", v->call.name);
    return false;
}

static void on_socket(const struct strace_event *v) {
    const char *type = strace_argument(&v->call, 2);
    struct descriptor socket = { .kind = SOCKET_OTHER };
    if (strstr(type, "SOCK_STREAM"))
        socket.kind = SOCKET_STREAM;
    else if (strstr(type, "SOCK_DGRAM") && !strstr(strace_argument(&v->call, 3), "ICMP"))
        socket.kind = SOCKET_DATAGRAM;
    task_set_descriptor(v->task, v->result, &socket);
}

static void on_bind(const struct strace_event *v) {
    struct descriptor socket = socket_of(v);
    if (!take_address(v, strace_argument(&v->call, 2), ACTION_LISTEN, &socket.local))
        return;
    remember(v, &socket);
    if (socket.kind == SOCKET_DATAGRAM || socket.kind == SOCKET_UNKNOWN)
        add_network(v, socket.kind, ACTION_LISTEN, &socket.local);
}

static void on_listen(const struct strace_event *v) {
    const struct descriptor socket = socket_of(v);
    if (socket.local.address.family)
        add_network(v, SOCKET_STREAM, ACTION_LISTEN, &socket.local);
}

/* Resolvers connect UDP sockets only to rank addresses, so it is sending that counts, where the log would
 * show it. */
static void on_connect(const struct strace_event *v) {
    struct descriptor socket = socket_of(v);
    if (!take_address(v, strace_argument(&v->call, 2), ACTION_CONNECT, &socket.remote))
        return;
    remember(v, &socket);
    if (socket.kind != SOCKET_DATAGRAM || !v->log->observations->calls[SYS_read])
        add_network(v, socket.kind, ACTION_CONNECT, &socket.remote);
}

static void send_to(const struct strace_event *v, const char *address) {
    struct descriptor socket = socket_of(v);
    if (take_address(v, address, ACTION_CONNECT, &socket.remote) ||
        (socket.kind == SOCKET_DATAGRAM && socket.remote.address.family))
        add_network(v, socket.kind, ACTION_CONNECT, &socket.remote);
}

static void receive_from(const struct strace_event *v, const char *address, const char *data) {
    struct descriptor socket = socket_of(v);
    struct strace_string reply;
    (void)read_peer(v, address, &socket.remote);
    if (socket.remote.port != OBSERVATIONS_DNS_PORT || !strace_unquote(v->scratch, data, &reply))
        return;
    const uint8_t *bytes = (const uint8_t *)reply.bytes;
    /* Over TCP a length comes first, which may or may not have been read by itself. */
    size_t skip =
        socket.kind == SOCKET_STREAM && reply.len > 2 && (bytes[0] << 8 | bytes[1]) == v->result - 2 ? 2 : 0;
    observations_add_dns_reply(v->log->observations, bytes + skip, reply.len - skip);
    if (reply.is_cut && !v->log->has_cut_reply)
        strace_warn(v->log,
                    "a DNS reply is cut, so hosts may appear as addresses; record with strace -s 4096");
    v->log->has_cut_reply |= reply.is_cut;
}

/* The message of sendmsg or recvmsg, or each of those of their plural forms. */
static void on_messages(const struct strace_event *v) {
    const char *text = strace_argument(&v->call, 2);
    string_vec messages = { 0 };
    if (*text != '[' || !strace_split_list(v->scratch, text, &messages))
        VEC_PUSH(v->scratch, &messages, text);
    VEC_FOR (message, &messages) {
        if (text_after(v->call.name, "send"))
            send_to(v, *message);
        else
            receive_from(v, *message, strace_after(*message, "iov_base="));
    }
}

static void on_send(const struct strace_event *v) {
    send_to(v, strace_argument(&v->call, 5));
}

static void on_receive(const struct strace_event *v) {
    receive_from(v, strace_argument(&v->call, 5), strace_argument(&v->call, 2));
}

static void on_accept(const struct strace_event *v) {
    task_set_descriptor(v->task, v->result, NULL);
}

void strace_learn_sockets(const struct strace_event *v) {
    static void (*const handlers[SYSCALL_LIMIT])(const struct strace_event *) = {
        [SYS_socket] = on_socket,    [SYS_bind] = on_bind,         [SYS_listen] = on_listen,
        [SYS_connect] = on_connect,  [SYS_accept] = on_accept,     [SYS_accept4] = on_accept,
        [SYS_sendto] = on_send,      [SYS_write] = on_send,        [SYS_writev] = on_send,
        [SYS_recvfrom] = on_receive, [SYS_read] = on_receive,      [SYS_sendmsg] = on_messages,
        [SYS_recvmsg] = on_messages, [SYS_sendmmsg] = on_messages, [SYS_recvmmsg] = on_messages,
    };
    if (handlers[v->number])
        handlers[v->number](v);
}
