/* A stack file may come from anybody, and it can add rules and raise limits in a capsule that the user has
 * agreed to. So what it adds is asked about, as an update would be. Arguments and variables are asked about
 * too, since they can make a program use its authority for somebody else's purpose. */
#pragma once

#include "admission/consent.h"
#include "admission/workload.h"
#include "stack/file.h"

/* A hash of what the stack changes in this service's capsule. It covers the capsule's owner but not its
 * version, so an answer holds across updates. */
NEVER_NULL const char *stack_changes_hash(struct arena *a, const struct stack_service *service,
                                          const struct owner *owner);

/* Whether the stack gives the service allow rules, limits, arguments or variables. */
bool stack_changes_may_add(const struct stack_service *service);

/* Asks about the changes if they add anything and are not on record, and records the answer. `stack` is the
 * path of the stack file. Returns EXIT_SUCCESS, EXIT_CONFIRM having said why, or -1. */
MUST_USE int stack_changes_admit(struct arena *a, const struct answers *answers, const char *stack,
                                 const struct stack_service *service, const struct workload *workload,
                                 struct err *e);
