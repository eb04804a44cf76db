/* Starting, running and ending the monitor. core/monitor.h says what it is. */
#pragma once

#include "monitor/core/call.h"
#include "monitor/core/worker.h"

/* Call once the program has started, with the monitor's first fields set. Until then, `notifications.fd` is
 * -1. */
void monitor_start(struct monitor *monitor);

/* Waits for, and handles, one round of events: the monitor's and the rest of the loop's. */
void monitor_turn(struct monitor *monitor);

/* Call once the program is dead or must die. */
void monitor_done(struct monitor *monitor);

/* Takes one request from a worker, checks it against the table, and serves it. */
void requests_serve(struct worker *worker);

/* Starts the explainer, and waits until it watches `program`, which has not loaded its filter yet. */
MUST_USE int explain_start(struct monitor *monitor, pid_t program, struct err *e);
request_handler explain_serve_inspect, explain_serve_denial;

long processes_signal_group(struct call *call);
long processes_set_foreground(struct call *call);
