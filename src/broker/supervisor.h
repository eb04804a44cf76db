/* Runs a plan to its end. To its caller the supervisor stands in for the program: it passes signals on,
 * stops when the program stops, and can die as the program died. */
#pragma once

#include "broker/events.h"
#include "sandbox/sandbox.h"

struct outcome {
    enum ending ending; /* never ENDING_FAILURE, which is an error */
    int status;         /* as from waitpid() */
    int landlock_abi;
};

/* `sandbox` has been prepared. Nothing of it is left on return. The relayed signals stay blocked. An error's
 * code is PLAN_NOT_FOUND or PLAN_NOT_EXECUTABLE if the program itself is the trouble. */
MUST_USE int supervisor_run(struct sandbox *sandbox, const struct plan *plan, struct events *events,
                            struct outcome *out, struct err *e);

/* Returns the program's exit code or, if a signal ended it, dies by that signal. */
int supervisor_end_like(int status);
