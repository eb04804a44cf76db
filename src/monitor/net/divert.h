/* Turns a program's connection to the gateway. Inside, every address is local, so for the moment of the
 * connect a listener stands at the very address that the program asked for. */
#pragma once

#include "monitor/net/net.h"

/* `verdict` is that of the tcp rules. */
bool divert_is_wanted(const struct net *net, const struct peer *peer, const struct verdict *verdict);

/* The call's socket is one from inside, and is not connected. */
long divert_connect(struct call *call, const struct peer *peer);
