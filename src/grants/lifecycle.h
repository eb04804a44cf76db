/* Opening, starting and ending what a run is granted, and the socket on which the operator's commands reach
 * it. */
#pragma once

#include "grants/grants.h"

/* Before the plan is made, and while the store is within reach. `owner` is borrowed. */
MUST_USE int grants_open(struct grants *grants, const struct owner *owner, const struct manifest *manifest,
                         struct err *e);

/* The supervisor calls these three, with the middle fields set: when init waits for mounts, if it does; when
 * the program has started; and when the program is dead. */
MUST_USE int grants_mount(struct grants *grants, struct err *e);
MUST_USE int grants_start(struct grants *grants, struct err *e);
void grants_stop(struct grants *grants);

void grants_done(struct grants *grants);
