/* Compiles a plan's table of system calls into a seccomp program. */
#pragma once

#include "confine/bpf.h"
#include "plan/plan.h"

struct filter {
    const struct plan *plan;
    bool guard_truncate;
    label allow, trace, notify, refuse, absent;
    label targets[CALL_TREATMENTS];
    struct bpf bpf;
};

/* `filter` must be zeroed, and outlive the result. With `guard_truncate`, nothing may be truncated except
 * through a descriptor that is open for writing. */
struct sock_fprog filter_compile(struct filter *filter, const struct plan *plan, bool guard_truncate);
