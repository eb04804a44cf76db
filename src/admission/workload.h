/* A workload is something to run: a TARGET or a bare command, with the rules and limits that the user added.
 */
#pragma once

#include "compare/diff.h"
#include "plan/plan.h"
#include "store/agreement.h"
#include "store/settings.h"
#include "target/target.h"

/* Points into itself, so it must not be copied. */
struct workload {
    bool is_bare;           /* a command with no manifest, as in `ambit run -- ls` */
    struct target target;   /* zeroed for a bare command */
    struct authority typed; /* from the command line or a stack file */
    struct resources typed_resources;
    struct manifest manifest; /* the target's, or one made for the command, with typed and operator's rules */
    struct settings settings;
    struct agreement agreement; /* zeroed for a bare command */
    /* The text of the manifest that an unasked update is held to, or NULL. See basis.h. */
    const char *basis;
    struct limits limits;
    struct plan_request request;
};

/* Opens the TARGET `word`, and completes `manifest` and `request`. The caller starts from a zeroed workload,
 * and has set `request.anchors` and whatever was typed. Call workload_done() even after a failure. */
MUST_USE int workload_open_target(struct arena *a, const char *word, struct workload *workload,
                                  struct err *e);

/* The same for a bare command. `words` is the program and its arguments, and is borrowed. */
MUST_USE int workload_open_command(struct arena *a, const string_vec *words, struct workload *workload,
                                   struct err *e);

/* The context for comparing manifests as this workload would run, with the typed rules and the operator's
 * denies added. */
struct diff_context workload_context(struct arena *a, const struct workload *workload,
                                     const struct terms *terms);

/* The folders that hold Ambit's own state. No rule may reach them. */
string_vec workload_state_paths(struct arena *a, const struct anchors *anchors);

/* Adds the typed rules and limits to `manifest`. */
void workload_amend(struct arena *a, const struct workload *workload, struct manifest *manifest);

/* Sets up the resource limits for a program that runs as `uid`, and adds them to `request`. */
MUST_USE int workload_limit(struct arena *a, struct workload *workload, bool best_effort, uid_t uid,
                            struct err *e);

void workload_done(struct workload *workload);
#define AUTO_WORKLOAD CLEANUP(workload_done)

/* Zeroed for a bare command, which has no identity. */
struct owner workload_owner(const struct workload *workload);
