/* The two things that the monitor asks of the kernel over netlink. */
#pragma once

#include "net/peer.h"
#include "sandbox/sandbox.h"

/* Gives the sandbox's loopback what getaddrinfo() needs to see before it asks for IPv4 or IPv6 addresses, and
 * a route for all other destinations: with `relayed` they are local, and otherwise prohibited. */
MUST_USE int netlink_furnish(const struct sandbox *sandbox, bool relayed, struct err *e);

/* The cookie of the TCP listener that a connection to `peer` would reach, or 0. It sends no packet. `census`
 * is a NETLINK_SOCK_DIAG socket of the namespace to look in. */
uint64_t netlink_find_listener(int census, const struct peer *peer);
