/* Runs a plan to its end. To its caller the supervisor stands in for the program: it passes signals on,
 * stops when the program stops, and can die as the program died. */
#pragma once

#include "helper_control/gateway.h"
#include "launch/logs.h"
#include "launch/transcript.h"
#include "record/outcome.h"

/* A plan, and what its run has besides. All after the first three may be zero. */
struct supervision {
    struct sandbox *sandbox; /* prepared */
    const struct plan *plan;
    struct events *events;

    struct handover handover; /* the supervisor adds the mask, the logs and what the gateway makes */
    gateway_secret_vec sent_secrets;
    void (*on_handed_over)(void *context); /* the secrets in those two are no longer needed */
    void *context;

    struct grants *grants;
    struct run_logs *logs;
    const struct service_link *service;
    struct transcript *transcript;
};

/* On return the program's processes are dead, and the kernel is taking the rest down: do what is left to do,
 * and then call sandbox_done(). The relayed signals and SIGPIPE stay blocked, and the process stays under its
 * seccomp list. `out->enforced` lives in `a`. */
void supervisor_run(struct arena *a, struct supervision *run, struct outcome *out);

/* Returns the program's exit code or, if a signal ended it, dies by that signal. */
int supervisor_end_like(int status);
