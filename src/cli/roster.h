/* A stack's file, with each service's capsule opened and changed as the file says. */
#pragma once

#include "admission/workload.h"
#include "stack/stack.h"
#include "store/owner.h"

struct member {
    struct edition edition; /* first, so that each leads to the other */
    struct arena arena;
    struct workload workload;
};

/* `word` is a TARGET. Returns NULL on failure. */
struct member *member_open(const struct stack_service *service, const char *word, struct err *e);
void member_close(struct edition *edition);

/* What tells one version of a capsule from any other. */
json_t *member_identity(struct arena *a, const struct target *target);

/* Of what the stack changes in a capsule of that owner's, whatever its version. */
NEVER_NULL const char *member_changes_hash(struct arena *a, const struct stack_service *service,
                                           const struct owner *owner);

/* Does the stack change it in a way that may add something? */
bool member_is_changed(const struct stack_service *service);

/* Asks about those changes if they add anything. Returns as roster_admit() does. */
MUST_USE int member_admit_changes(const struct args *args, const char *stack,
                                  const struct stack_service *service, const struct workload *workload,
                                  struct err *e);

struct roster {
    struct stack_file file;
    VEC(struct edition *) editions;
    VEC(const struct manifest *) manifests;
};

/* Makes the file's folder the working directory, and checks the wiring. `out` must be zeroed. */
MUST_USE int roster_open(struct arena *a, const char *word, struct roster *out, struct err *e);
void roster_done(struct roster *roster);
#define AUTO_ROSTER CLEANUP(roster_done)

/* Asks about each capsule as `run` does, and about whatever the stack adds to it. Returns EXIT_SUCCESS,
 * EXIT_CONFIRM having said why, or -1. */
MUST_USE int roster_admit(const struct args *args, const struct roster *roster, struct err *e);
