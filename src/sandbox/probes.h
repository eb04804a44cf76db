/* Tries the kernel's features that a sandbox is made of, one at a time. */
#pragma once

#include "base/err.h"

/* What a probe found, beyond success. Holds no pointers, so that a child process can fill it. */
struct trial {
    char detail[512];
    bool is_weak; /* it works, but less well than it could; the error's hint says how to improve it */
    struct err error;
};

/* Returns -1 with the trial's error filled if the feature is missing. */
typedef int probe_function(struct trial *trial);

/* Sets the detail, and returns 0. */
int trial_passed(struct trial *trial, const char *format, ...) PRINTF(2, 3);

/* Runs `probe` in a child process, for a bounded time. With `in_namespaces`, that is the first process of
 * namespaces like a sandbox's, with its identity mapped and its loopback up. */
MUST_USE int probe_apart(probe_function *probe, bool in_namespaces, struct trial *trial);

/* These change the process that runs them. The first two need its namespaces. */
probe_function probe_mounting, probe_proc, probe_landlock, probe_seccomp;

/* Gives up the caller's capabilities as a supervisor does, and starts a child in a user namespace that only
 * sleeps, with a copy of the caller's memory and descriptors. It dies with the caller. */
MUST_USE int probe_start_sleeper(struct err *e);
