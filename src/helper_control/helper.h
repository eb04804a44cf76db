/* Ambit's helper programs. Each runs in a sandbox of its own, with the runtime and the rules that it is
 * given, and talks to the supervisor over its standard input. A process can hold only one sandbox, so Ambit
 * starts itself again as that one's supervisor. */
#pragma once

#include <sys/types.h>

#include "policy/authority.h"

#define HELPER_SUPERVISOR "ambit-helper" /* as argv[0] */

struct helper {
    pid_t pid;   /* of its supervisor; 0 if there is none */
    int pidfd;   /* where the caller ignores SIGCHLD, the id is free for reuse as soon as it ends */
    int channel; /* SOCK_SEQPACKET */
};

/* After sandbox_start(), root can do this only if the plan takes mounts. */
MUST_USE int helper_start(const char *program, const struct authority *authority, struct helper *out,
                          struct err *e);

/* Is its channel ready for `events`, or closed, within that time? */
bool helper_await(const struct helper *helper, short events, int ms);

/* Ends it, and waits until its supervisor is gone. Accepts a zeroed helper. */
void helper_done(struct helper *helper);
