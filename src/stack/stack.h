/* Runs a stack. One process holds the listeners and decides what starts and stops when. For each instance of
 * a service it forks a supervisor, which runs that one sandbox as `ambit run` would. */
#pragma once

#include "base/json.h"
#include "net/service.h"
#include "stack/file.h"

/* A version of a service's capsule, verified and agreed to. Restarts use this very one, whatever has become
 * of its file. */
struct edition {
    const struct manifest *manifest; /* with the stack's changes */
    json_t *description;             /* for whoever asks to replace it */
    unsigned users;
};

/* Capsules and consent are the command line's business, so it supplies these. */
struct stack_hooks {
    /* `request` is the parameters of an Upgrade call. */
    struct edition *(*open)(const struct stack_service *service, const json_t *request, struct err *e);
    void (*close)(struct edition *edition);
    /* In the forked process. `callers` is as in a plan_request. */
    void (*run)(struct edition *edition, const struct stack_file *file, const struct stack_service *service,
                const struct service_link *link, const char *callers, struct service_message *out);
};

/* Takes `editions`, one for each service, which have passed wiring_check(), and `control`, a listener.
 * Returns once the stack has gone down. */
MUST_USE int stack_run(const struct stack_file *file, struct edition *const *editions,
                       const struct stack_hooks *hooks, int control, struct err *e);
