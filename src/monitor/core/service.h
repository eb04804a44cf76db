/* Telling a stack when its service is ready, and which listeners it has. Outside a stack, these do nothing.
 */
#pragma once

#include "monitor/core/call.h"
#include "monitor/core/worker.h"

void service_start(struct monitor *monitor);
void service_listens(struct call *call); /* its listen() has succeeded */
request_handler service_serve_ready;
void service_done(struct monitor *monitor);
