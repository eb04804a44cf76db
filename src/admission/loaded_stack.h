/* A stack's file, with each service's capsule opened and changed as the file says. */
#pragma once

#include "admission/consent.h"
#include "admission/workload.h"
#include "stack/stack.h"

struct loaded_service {
    struct edition edition; /* first, so that a pointer to it can be cast to this struct */
    struct arena arena;
    struct workload workload;
};

/* `word` is a TARGET. Returns NULL on failure. */
struct loaded_service *loaded_service_open(const struct stack_service *service, const char *word,
                                           struct err *e);
void loaded_service_close(struct edition *edition);

/* The hash, signer and folder, which together tell this version of a capsule from any other. The caller
 * releases the result. */
json_t *loaded_service_identity(struct arena *a, const struct target *target);

struct loaded_stack {
    struct stack_file file;
    VEC(struct edition *) editions; /* one for each service, each part of a loaded_service */
    VEC(const struct manifest *) manifests;
};

/* Makes the file's folder the working directory, and checks the wiring. `out` must be zeroed. */
MUST_USE int loaded_stack_open(struct arena *a, const char *word, struct loaded_stack *out, struct err *e);
void loaded_stack_done(struct loaded_stack *stack);
#define AUTO_LOADED_STACK CLEANUP(loaded_stack_done)

/* Asks about each capsule as `run` does, and about whatever the stack adds to it. Returns EXIT_SUCCESS,
 * EXIT_CONFIRM having said why, or -1. */
MUST_USE int loaded_stack_admit(struct arena *a, const struct answers *answers,
                                const struct loaded_stack *stack, struct err *e);
