/* Passes connections to ambit-gateway, and records what it reports. */
#pragma once

#include "helper_control/gateway.h"
#include "monitor/core/monitor.h"

/* `gateway` has been started, and becomes the monitor's. */
MUST_USE int gateway_watch(struct monitor *monitor, struct gateway *gateway, struct err *e);

/* Has it been running all along? */
bool gateway_is_open(const struct gateway *gateway);

/* Gives it a copy of the far end of a program's connection, or of a Fetch. */
void gateway_pass(struct monitor *monitor, int socket, const struct gateway_arrival *arrival);

/* Call once the program is dead. Takes its last events, if there is one. */
void gateway_finish(struct monitor *monitor);
