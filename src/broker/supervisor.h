/* Runs a plan to its end. To its caller the supervisor stands in for the program: it passes signals on,
 * stops when the program stops, and can die as the program died. */
#pragma once

#include "broker/capture.h"
#include "broker/events.h"
#include "sandbox/sandbox.h"

struct service_link;

struct outcome {
    enum ending ending;
    int status;       /* as from waitpid() */
    struct err error; /* of an ENDING_FAILURE. ENTRY_NOT_FOUND or ENTRY_NOT_EXECUTABLE blames the program. */
    time_t started;
    string_vec enforced;   /* what held the program, as a receipt names it; empty if it never started */
    string_vec unenforced; /* the limits that it ran without */
    struct usage usage;
    struct captured output[2]; /* standard output and error, where the manifest audits them */
};

void outcome_done(struct outcome *outcome);
#define AUTO_OUTCOME CLEANUP(outcome_done)

/* `sandbox` has been prepared. On return the program's processes are dead, and the kernel is taking the rest
 * down: do what is left to do, and then call sandbox_done(). The relayed signals and SIGPIPE stay blocked.
 * `out->enforced` lives in `a`. `service` is NULL outside a stack. */
void supervisor_run(struct arena *a, struct sandbox *sandbox, const struct plan *plan, struct events *events,
                    const struct service_link *service, struct outcome *out);

/* Returns the program's exit code or, if a signal ended it, dies by that signal. */
int supervisor_end_like(int status);
