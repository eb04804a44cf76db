/* Checks a stack's wires against its capsules. `manifests` has one for each service, with the stack's
 * changes. */
#pragma once

#include "stack/file.h"

/* Every `ipc call` needs a wire, and every wire a call and an `ipc serve` of the same kind: both with port=,
 * or neither. No two services may listen on one port of the host's. A lazy service needs something to wake
 * it. */
MUST_USE int wiring_check(const struct stack_file *file, const struct manifest *const *manifests,
                          struct err *e);
