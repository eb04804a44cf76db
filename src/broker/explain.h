/* Finds the file access that the sandbox denied. The kernel does not say, so a thread watches the calls that
 * name files, and asks of each failure whether the same call would have worked outside. */
#pragma once

#include "broker/events.h"
#include "plan/plan.h"

struct explainer;

/* `pid` is the program, before it has loaded its filter. */
MUST_USE int explainer_start(const struct plan *plan, struct events *events, pid_t pid,
                             struct explainer **out, struct err *e);

/* Call once the sandbox's processes have been killed. Accepts NULL. */
void explainer_finish(struct explainer *explainer);
