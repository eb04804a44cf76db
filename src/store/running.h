/* Finds the supervisors of this store's running capsules. Each listens on an abstract unix socket, so nothing
 * is left when it is killed, and no sandbox, having a network namespace of its own, can reach one. Both ends
 * check the other's user. */
#pragma once

#include "base/varlink.h"
#include "policy/value.h"

MUST_USE int running_announce(const struct name *name, struct err *e); /* returns the listener */

/* The addresses of the supervisors that run a capsule of that name, or of all supervisors if `name` is
 * NULL. */
string_vec running_list(struct arena *a, const struct name *name);

/* As varlink_ask(). The error's code is ETIMEDOUT if the supervisor is stopped or busy, and 0 if it refused.
 * Any other code means that the supervisor is gone, or is this very process. */
json_t *running_ask(const char *address, const char *method, json_t *parameters, struct varlink_fds *fds,
                    struct err *e);

/* Asks for something that the supervisor would soon do by itself anyway. So this waits only briefly for an
 * answer, and ignores failure. */
void running_nudge(const char *address, const char *method);
