#include "learn/traffic.h"

#include <errno.h>
#include <netinet/in.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/proc.h"
#include "base/text.h"
#include "plan/host.h"

enum { DNS_REPLY_BYTES = 4096 };

union socket_name {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
    struct sockaddr_un local;
    char room[sizeof(struct sockaddr_un) + 1]; /* so that a path always ends */
};

/* What the kernel says of one of the program's sockets. */
struct socket_state {
    enum scheme scheme;
    uint64_t inode;
    struct address address; /* its own */
    uint16_t port;
};

bool traffic_is_watched(int number) {
    return number == SYS_connect || number == SYS_bind || number == SYS_listen || number == SYS_sendto ||
           number == SYS_sendmsg || number == SYS_sendmmsg || number == SYS_recvfrom || number == SYS_recvmsg;
}

static bool split_name(const union socket_name *name, struct address *address, uint16_t *port) {
    if (name->any.sa_family != AF_INET && name->any.sa_family != AF_INET6)
        return false;
    bool is_ipv4 = name->any.sa_family == AF_INET;
    *address = is_ipv4 ? address_from_ipv4(&name->ipv4.sin_addr) : address_from_ipv6(&name->ipv6.sin6_addr);
    *port = ntohs(is_ipv4 ? name->ipv4.sin_port : name->ipv6.sin6_port);
    return true;
}

static int borrow_socket(const struct observed *call) {
    AUTO_ARENA struct arena a = { 0 };
    uint64_t pid = 0;
    if (!proc_read_field(AT_FDCWD, arena_printf(&a, "/proc/%d/status", call->tid), "Tgid", 10, &pid))
        return -1;
    AUTO_FD int process = (int)syscall(SYS_pidfd_open, (pid_t)pid, 0);
    return process < 0 ? -1 : (int)syscall(SYS_pidfd_getfd, process, (int)call->args[0], 0);
}

/* False for anything but TCP and UDP. */
static bool inspect(const struct observed *call, struct socket_state *out) {
    AUTO_FD int fd = borrow_socket(call);
    union socket_name name = { .room = { 0 } };
    socklen_t name_len = sizeof name.local;
    int protocol = 0;
    socklen_t protocol_len = sizeof protocol;
    struct stat st;
    if (fd < 0 || fstat(fd, &st) < 0 || getsockname(fd, &name.any, &name_len) < 0 ||
        getsockopt(fd, SOL_SOCKET, SO_PROTOCOL, &protocol, &protocol_len) < 0)
        return false;
    out->scheme = protocol == IPPROTO_UDP ? SCHEME_UDP : SCHEME_TCP;
    out->inode = st.st_ino;
    return split_name(&name, &out->address, &out->port) &&
           (protocol == IPPROTO_UDP || protocol == IPPROTO_TCP || protocol == IPPROTO_MPTCP);
}

static void note_unix(struct observations *f, pid_t tid, enum action action, const char *path) {
    AUTO_ARENA struct arena a = { 0 };
    const char *cwd = host_read_link(&a, arena_printf(&a, "/proc/%d/cwd", tid));
    if (path[0] && cwd)
        observations_add_socket(f, action, path[0] == '/' ? path : path_join(&a, cwd, path));
    else if (!path[0] && path[1])
        observations_add_socket(f, action, arena_printf(&a, "@%s", path + 1));
}

/* Two kinds of traffic need no rule: a reply from a UDP port that the run listens on, and a connection to a
 * local port that the kernel chose for the run. */
static bool needs_no_grant(const struct traffic *t, const struct socket_state *from, const struct address *to,
                           uint16_t port) {
    VEC_FOR (seen, &t->observations->network)
        if (from->scheme == SCHEME_UDP && seen->scheme == SCHEME_UDP && seen->action == ACTION_LISTEN &&
            seen->port == from->port)
            return true;
    VEC_FOR (own, &t->own_ports)
        if (*own == port && address_classify(to) & (ADDRESS_LOOPBACK | ADDRESS_UNSPECIFIED))
            return true;
    return false;
}

static void note_name(struct traffic *t, const struct observed *call, enum action action, uint64_t at,
                      socklen_t len) {
    union socket_name name = { .room = { 0 } };
    struct socket_state state;
    struct address address;
    uint16_t port = 0;
    if (!at || !observed_read(call->tid, at, &name, MIN(len, sizeof name.local)))
        return;
    if (name.any.sa_family == AF_UNIX)
        note_unix(t->observations, call->tid, action, name.room + offsetof(struct sockaddr_un, sun_path));
    if (!split_name(&name, &address, &port) || !inspect(call, &state))
        return;
    if (action == ACTION_CONNECT) {
        t->asked_resolver |= port == OBSERVATIONS_DNS_PORT;
        if (!needs_no_grant(t, &state, &address, port))
            observations_add_network(t->observations, state.scheme, action, &address, port);
    } else if (port == 0) {
        VEC_PUSH(t->observations->arena, &t->unnumbered, state.inode);
        VEC_PUSH(t->observations->arena, &t->own_ports, state.port);
    } else if (state.scheme == SCHEME_UDP) {
        observations_add_network(t->observations, SCHEME_UDP, action, &address, port);
    }
}

static void note_listen(struct traffic *t, const struct observed *call) {
    struct socket_state state;
    if (!inspect(call, &state))
        return;
    VEC_FOR (inode, &t->unnumbered)
        if (*inode == state.inode)
            state.port = 0;
    observations_add_network(t->observations, SCHEME_TCP, ACTION_LISTEN, &state.address, state.port);
}

static void note_sent(struct traffic *t, const struct observed *call, uint64_t count) {
    struct msghdr message;
    for (uint64_t i = 0; i < count; i++)
        if (observed_read(call->tid, call->args[1] + i * sizeof(struct mmsghdr), &message, sizeof message))
            note_name(t, call, ACTION_CONNECT, (uintptr_t)message.msg_name, message.msg_namelen);
}

static void note_received(struct traffic *t, const struct observed *call) {
    uint8_t bytes[DNS_REPLY_BYTES];
    size_t len = MIN((size_t)call->result, sizeof bytes);
    uint64_t at = call->args[1];
    struct socket_state state;
    if (call->number == SYS_recvmsg) {
        struct msghdr message;
        struct iovec first;
        if (!observed_read(call->tid, at, &message, sizeof message) ||
            !observed_read(call->tid, (uintptr_t)message.msg_iov, &first, sizeof first))
            return;
        at = (uintptr_t)first.iov_base;
        len = MIN(len, first.iov_len);
    }
    if (observed_read(call->tid, at, bytes, len) && inspect(call, &state) && state.scheme == SCHEME_UDP)
        observations_add_dns_reply(t->observations, bytes, len);
}

void traffic_note(struct traffic *t, const struct observed *call) {
    if (call->result < 0 && !(call->number == SYS_connect && call->result == -EINPROGRESS))
        return;
    if (call->number == SYS_connect || call->number == SYS_bind)
        note_name(t, call, call->number == SYS_bind ? ACTION_LISTEN : ACTION_CONNECT, call->args[1],
                  (socklen_t)call->args[2]);
    else if (call->number == SYS_listen)
        note_listen(t, call);
    else if (call->number == SYS_sendto)
        note_name(t, call, ACTION_CONNECT, call->args[4], (socklen_t)call->args[5]);
    else if (call->number == SYS_sendmsg || call->number == SYS_sendmmsg)
        note_sent(t, call, call->number == SYS_sendmsg ? 1 : (uint64_t)call->result);
    else if (t->asked_resolver)
        note_received(t, call);
}
