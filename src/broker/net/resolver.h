/* The name server on the sandbox's loopback. A look-up carries data out, so a name is checked against the
 * rules first. Of its addresses, only those that some rule lets the program use are handed out. */
#pragma once

#include "broker/net/net.h"

extern const struct peer resolver_peer; /* PLAN_RESOLVER, port 53 */

MUST_USE int resolver_new(struct net *net, struct resolver **out, struct err *e);
void resolver_free(struct resolver *resolver); /* accepts NULL */
