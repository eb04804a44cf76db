/* The host's side of UDP. workers/relay.c has the sandbox's side, and decides nothing. Any UDP socket can
 * send to any address, so those on the host stay here: one that is connected for each flow that the rules
 * allow, and one for each port that a listen rule gives. The monitor passes datagrams on, and reads none. */
#pragma once

#include "monitor/net/net.h"

/* The program is about to send from `own_port` to `peer`. Returns 0 once the relay is ready for that, or if
 * the peer needs no rule: it has called first, or is the program's own listener. Otherwise, a peer that is
 * not allowed gives -EACCES, and one that is fails as connect() would on the host. */
MUST_USE int datagrams_aim(struct net *net, const struct peer *peer, uint16_t own_port, bool is_allowed);

/* Passes what arrives at `outside` on the host to the program's socket, which is bound at `inside`. Returns 0
 * or a negative errno value. */
MUST_USE int datagrams_listen(struct net *net, const struct peer *outside, const struct peer *inside,
                              bool ipv6_only);

bool datagrams_use_port(struct net *net, uint16_t port); /* inside, for a stand-in */

request_handler datagrams_serve_stand_in, datagrams_serve_open, datagrams_serve_close, datagrams_serve_send,
    datagrams_serve_send_back;

/* Sends what the program sent last, and closes the sockets. */
void datagrams_done(struct net *net);
