/* Reads a workload from the command line of `run`, `plan` or `why`. */
#pragma once

#include "admission/workload.h"
#include "cli/args/args.h"

/* clang-format off */
#define FLAGS_WORKLOAD                                                                                       \
    { .name = "allow", .value = "RULE", .help = "also allow RULE", .repeats = true },                        \
    { .name = "deny", .value = "RULE", .help = "deny RULE, whatever allows it", .repeats = true },           \
    { .name = "memory", .value = "SIZE", .help = "limit its memory to SIZE, such as 256MiB" },               \
    { .name = "timeout", .value = "TIME", .help = "end the program after TIME, such as 30s" },               \
    { .name = "best-effort", .help = "go on although a resource limit cannot be enforced" }
/* clang-format on */

/* Reads the flags, and opens nothing. A failure is the user's misuse. `out` must be zeroed. */
MUST_USE int workload_flags_parse(const struct args *args, struct workload *out, struct err *e);

/* After that, opens the TARGET or finds the bare command that the command line names. */
MUST_USE int workload_flags_open(const struct args *args, struct workload *workload, struct err *e);
