#include "broker/net/listeners.h"

#include <errno.h>

#include "base/fd.h"
#include "broker/net/net.h"

static int open_one(const struct peer *where) {
    const struct socket_address address = peer_format(where, peer_domain(where));
    AUTO_FD int fd = socket(peer_domain(where), SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || socket_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) < 0 ||
        (peer_domain(where) == AF_INET6 && socket_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0) < 0) ||
        bind(fd, &address.any, address.len) < 0 || listen(fd, SOMAXCONN) < 0)
        return -1;
    return fd_move(&fd);
}

int listeners_open(const struct plan *plan, struct listeners *out, struct err *e) {
    if (plan->listeners.len > 0)
        out->items = mem_alloc(plan->listeners.len, sizeof *out->items);
    VEC_FOR (rule, &plan->listeners) {
        struct listener listener = { .where = { rule->endpoint.network.base, rule->endpoint.ports.first } };
        if (endpoint_is_localhost(&rule->endpoint))
            listener.where = peer_loopback(FAMILY_IPV4, listener.where.port);
        else if (rule->endpoint.kind == HOST_ANY)
            listener.where.address = (struct address){ .family = FAMILY_IPV6 };
        listener.fd = open_one(&listener.where);
        if (listener.fd < 0 && errno == EAFNOSUPPORT && rule->endpoint.kind == HOST_ANY) {
            listener.where.address.family = FAMILY_IPV4;
            listener.fd = open_one(&listener.where);
        }
        if (listener.fd < 0) {
            binding_explain(rule, &listener.where, errno, e);
            return -1;
        }
        out->items[out->len++] = listener;
    }
    return 0;
}

void listeners_done(struct listeners *listeners) {
    VEC_FOR (listener, listeners)
        fd_drop(&listener->fd);
    free(listeners->items);
    *listeners = (struct listeners){ 0 };
}
