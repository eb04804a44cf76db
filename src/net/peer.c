#include "net/peer.h"

#include <errno.h>
#include <string.h>

const struct peer resolver_peer = { { FAMILY_IPV4, { 127, 0, 0, 53 } }, 53 };

int peer_parse(const struct socket_address *raw, int domain, struct peer *out) {
    /* The kernel still takes the older sockaddr_in6, which had no scope. */
    size_t needed = domain == AF_INET ? sizeof raw->v4 : offsetof(struct sockaddr_in6, sin6_scope_id);
    if (raw->len < needed)
        return -EINVAL;
    if (raw->any.sa_family != domain)
        return -EAFNOSUPPORT;
    if (domain == AF_INET)
        *out = (struct peer){ address_from_ipv4(&raw->v4.sin_addr), ntohs(raw->v4.sin_port) };
    else
        *out = (struct peer){ address_from_ipv6(&raw->v6.sin6_addr), ntohs(raw->v6.sin6_port) };
    return 0;
}

struct socket_address peer_format(const struct peer *peer, int domain) {
    struct socket_address raw = { .len = domain == AF_INET ? sizeof raw.v4 : sizeof raw.v6 };
    raw.any.sa_family = (sa_family_t)domain;
    raw.v4.sin_port = htons(peer->port);
    uint8_t *bytes = raw.v6.sin6_addr.s6_addr;
    if (domain == AF_INET) {
        memcpy(&raw.v4.sin_addr, peer->address.bytes, sizeof raw.v4.sin_addr);
    } else if (peer->address.family == FAMILY_IPV6) {
        memcpy(bytes, peer->address.bytes, sizeof raw.v6.sin6_addr);
    } else {
        bytes[10] = bytes[11] = 0xff;
        memcpy(bytes + 12, peer->address.bytes, sizeof raw.v4.sin_addr);
    }
    return raw;
}

int peer_domain(const struct peer *peer) {
    return peer->address.family == FAMILY_IPV4 ? AF_INET : AF_INET6;
}

bool peer_equal(const struct peer *a, const struct peer *b) {
    return a->port == b->port && address_equal(&a->address, &b->address);
}

bool peer_is(const struct peer *peer, enum address_class class) {
    static const uint8_t zeros[15];
    const struct address *address = &peer->address;
    /* NAT64 and 6to4 forms of these two classes are routed like any other address. */
    bool special = class == ADDRESS_LOOPBACK || class == ADDRESS_UNSPECIFIED;
    if (special && address->family == FAMILY_IPV6 && memcmp(address->bytes, zeros, sizeof zeros) != 0)
        return false;
    return address_classify(address) == class;
}

struct peer peer_loopback(enum family family, uint16_t port) {
    static const uint8_t four[] = { 127, 0, 0, 1 };
    return (struct peer){ family == FAMILY_IPV4 ? address_from_ipv4(four)
                                                : address_from_ipv6(&in6addr_loopback),
                          port };
}

struct rule peer_request(const struct peer *peer, const char *name, enum scheme scheme, enum action action) {
    struct rule request = { .scheme = scheme,
                            .actions = action,
                            .endpoint = endpoint_of(name, &peer->address, peer->port) };
    if (peer->port == 0)
        request.endpoint.ports = PORTS_ALL;
    return request;
}

int socket_option(int socket, int level, int name) {
    int value = 0;
    return getsockopt(socket, level, name, &value, &(socklen_t){ sizeof value }) < 0 ? -1 : value;
}

int socket_set_option(int socket, int level, int name, int value) {
    return setsockopt(socket, level, name, &value, sizeof value);
}

static uint64_t wide_option(int socket, int name) {
    uint64_t value = 0;
    getsockopt(socket, SOL_SOCKET, name, &value, &(socklen_t){ sizeof value });
    return value;
}

uint64_t socket_cookie(int socket) {
    return wide_option(socket, SO_COOKIE);
}

uint64_t socket_namespace(int socket) {
    return wide_option(socket, SO_NETNS_COOKIE);
}

int peer_of_socket(int socket, struct peer *out) {
    struct socket_address address = { .len = sizeof address.storage };
    return getsockname(socket, &address.any, &address.len) < 0
               ? -EBADF
               : peer_parse(&address, address.any.sa_family, out);
}
