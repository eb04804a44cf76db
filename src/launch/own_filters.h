/* The seccomp lists of the supervisor and of `ambit up`.
 *
 * A filter passes to every child, so each list must hold what that process starts as well: getent, helpers
 * and other sandboxes. That makes them far wider than a worker's. */
#pragma once

#include "plan/plan.h"

/* Call once init exists, so that it is not held to this list. */
MUST_USE int own_filter_for_supervisor(const struct plan *plan, struct err *e);

MUST_USE int own_filter_for_stack(struct err *e);
