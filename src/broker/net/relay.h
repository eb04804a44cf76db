/* Carries granted UDP between the sandbox and the host.
 *
 * Inside, every address is local. For each remote peer the relay binds a stand-in there, at the peer's own
 * address and port, so the program sends to real addresses and hears from them. A flow joins one stand-in and
 * one port of the program's to a host socket. Functions that return int give 0 or a negative errno value. */
#pragma once

#include "broker/net/net.h"

/* Readies a stand-in for a peer that the program is about to send to. Fails as connect() would if
 * the host has no route there. */
MUST_USE int relay_expect(struct net *net, const struct peer *peer);

/* Passes what arrives at `outside` on the host to the program's socket, which is bound at `inside`. */
MUST_USE int relay_listen(struct net *net, const struct peer *outside, const struct peer *inside,
                          bool ipv6_only);

/* These accept NULL. */
bool relay_joins(const struct relay *relay, const struct peer *peer, uint16_t program_port);
bool relay_serves(const struct relay *relay, const struct peer *peer); /* it is the program's own listener */
bool relay_uses_port(const struct relay *relay, uint16_t port);
void relay_free(struct relay *relay);
