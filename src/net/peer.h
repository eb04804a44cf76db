/* An IP address and a port, to and from the forms that socket calls use. */
#pragma once

#include <netinet/in.h>
#include <sys/un.h>

#include "policy/rule.h"

struct socket_address {
    union {
        struct sockaddr any;
        struct sockaddr_un local;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
        struct sockaddr_storage storage;
    };
    socklen_t len;
};

struct peer {
    struct address address;
    uint16_t port;
};

extern const struct peer resolver_peer; /* PLAN_RESOLVER, port 53 */

/* Reads an address as a socket of `domain` would. Returns 0, or the negative errno value that the kernel has
 * for it. */
MUST_USE int peer_parse(const struct socket_address *raw, int domain, struct peer *out);

MUST_USE int peer_of_socket(int socket, struct peer *out); /* where it is bound */

/* An IPv4 peer is mapped into IPv6 if `domain` is AF_INET6. */
struct socket_address peer_format(const struct peer *peer, int domain);

int peer_domain(const struct peer *peer);
bool peer_equal(const struct peer *a, const struct peer *b);
bool peer_is(const struct peer *peer, enum address_class class);
struct peer peer_loopback(enum family family, uint16_t port);

/* The rule that would name just this peer. `name` may be NULL; port 0 stands for every port. */
struct rule peer_request(const struct peer *peer, const char *name, enum scheme scheme, enum action action);

/* An integer socket option, or -1. */
int socket_option(int socket, int level, int name);
uint64_t socket_cookie(int socket);
uint64_t socket_namespace(int socket); /* its SO_NETNS_COOKIE */
int socket_set_option(int socket, int level, int name, int value);
