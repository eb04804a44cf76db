/* What `run` and `plan` are asked about: a TARGET or a bare command, with the rules typed beside it. */
#pragma once

#include "cli/command.h"
#include "plan/plan.h"
#include "store/agreement.h"
#include "store/settings.h"
#include "target/target.h"

/* clang-format off */
#define FLAGS_WORKLOAD                                                                                        \
    { .name = "allow", .value = "RULE", .help = "also allow RULE", .repeats = true },                        \
    { .name = "deny", .value = "RULE", .help = "deny RULE, whatever allows it", .repeats = true },           \
    { .name = "memory", .value = "SIZE", .help = "limit its memory to SIZE, such as 256MiB" },               \
    { .name = "timeout", .value = "TIME", .help = "end the program after TIME, such as 30s" },               \
    { .name = "best-effort", .help = "go on although a resource limit cannot be enforced" }
/* clang-format on */

/* Points into itself, so it must not be copied. */
struct workload {
    bool is_bare;
    struct target target;   /* zeroed for a bare command */
    struct authority typed; /* from the command line */
    struct resources typed_resources;
    struct manifest manifest; /* the target's, or one made for the command, with typed and operator's rules */
    struct settings settings;
    struct agreement agreement; /* zeroed for a bare command */
    /* If it was admitted unasked with new rules about paths, the manifest that it is held to. */
    const char *basis;
    struct limits limits;
    struct plan_request request;
};

/* Reads the command line alone. A failure is the user's misuse. `out` must be zeroed. */
MUST_USE int workload_parse(const struct args *args, struct workload *out, struct err *e);

/* Opens the target or finds the command, and completes `manifest` and `request`. */
MUST_USE int workload_open(const struct args *args, struct workload *workload, struct err *e);

/* The same for a target that no command line names. The caller has set the anchors and what is typed. */
MUST_USE int workload_open_target(struct arena *a, const char *word, struct workload *workload,
                                  struct err *e);

/* Ambit's own state, which no rule reaches. */
string_vec workload_state_paths(struct arena *a, const struct anchors *anchors);

/* Adds what is typed to `manifest`. */
void workload_amend(struct arena *a, const struct workload *workload, struct manifest *manifest);

/* Sets up the resource limits for a program that runs as `uid`, and adds them to `request`. */
MUST_USE int workload_limit(struct arena *a, struct workload *workload, bool best_effort, uid_t uid,
                            struct err *e);

void workload_done(struct workload *workload);
#define AUTO_WORKLOAD CLEANUP(workload_done)

/* Zeroed for a bare command, which has no identity. */
struct owner workload_owner(const struct workload *workload);
