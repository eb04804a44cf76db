/* The sockets that a service manager passed to this process, as LISTEN_FDS. Nothing that the variables say of
 * a socket is believed: the kernel is asked what it is and where it is bound. */
#pragma once

#include "net/peer.h"

/* Call it before anything is opened or forked, while those numbers can only be the manager's. Variables that
 * were meant for another process are ignored. */
void inherited_collect(void);

/* Hands over a TCP listener at an address that `rule` grants, and sets *where. Returns -1 if there is none.
 */
int inherited_take(const struct rule *rule, struct peer *where);
bool inherited_offers(const struct rule *rule);

/* Closes those that nobody took, and says so. */
void inherited_discard(void);
