/* The `monitor` target plays every worker, and the gateway, as if each had been taken over. monitor.c reads
 * the script, monitor_world.c has the sandbox, and monitor_checks.c says what must hold. */
#pragma once

#include "harness.h"
#include "monitor/monitor.h"

/* On 127.0.0.1. The rules allow UDP to PORT_PEER and the nine after it, except for PORT_DENIED. */
enum { PORT_PEER = 5000, PORT_DENIED = 5005, PORT_LISTENING = 6000, PORT_CALLER = 7000 };

enum { WORLD_FDS = 13 };

/* What lasts from one input to the next. */
extern struct world {
    struct arena arena;
    const char *scratch;
    struct manifest manifest;
    struct plan plan;
    struct sandbox sandbox;
    pid_t program;
    int fds[WORLD_FDS];       /* of many kinds, for requests to carry */
    int peer, denied, caller; /* UDP sockets at those ports */
} world;

/* Fills the stack below the caller, and some freed memory, with bytes that no worker may see. */
void canary_plant(void);
bool canary_is_in(const void *bytes, size_t len);

/* Checks what a request that succeeded has given. `fd` is the first that went with it. */
void check_reply(const struct request *request, int fd, const struct reply *reply, int given);

void check_host_sockets(void);
void check_receipt(const struct events *events);
