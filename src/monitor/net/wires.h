/* The ipc rules: connecting a call to the endpoint that a stack has wired it to, and giving a server that
 * binds for itself the listener that is waiting. Each returns WIRES_PASS for an address that no ipc rule is
 * about. */
#pragma once

#include "monitor/core/call.h"

enum { WIRES_PASS = -6000 };

long wires_connect_port(struct call *call, const struct peer *peer);
int wires_bind_port(struct call *call, const struct peer *where);

/* `guest` is the socket's path in the sandbox. The first returns the socket file to connect to. */
int wires_aim_unix(struct call *call, const char *guest);
int wires_bind_unix(struct call *call, const char *guest);
