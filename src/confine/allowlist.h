/* The seccomp filter of one of Ambit's own processes: a list of the system calls that it may make. Any other
 * call fails with ENOSYS. The filter of a sandboxed program is another matter: see sandbox/filter.h. */
#pragma once

#include <stdint.h>
#include <sys/syscall.h>

#include "base/err.h"

enum { ALLOWLIST_CALLS = 512 };

/* Allows the call if (argument & mask) == value. Only the low 32 bits of the argument are compared. */
struct allowed_call {
    int number;
    unsigned argument;
    uint32_t mask, value;
};

#define CALL(name)                                                                                           \
    { .number = SYS_##name }
#define CALL_IF(name, argument, value)                                                                       \
    { SYS_##name, argument, UINT32_MAX, value }
#define CALL_WITHOUT(name, argument, bits)                                                                   \
    { SYS_##name, argument, bits, 0 }

struct allowlist {
    const struct allowed_call *calls; /* a call that is listed twice is allowed if either entry allows it */
    size_t count;
};
#define ALLOWLIST(array) ((struct allowlist){ array, COUNT(array) })

/* Filters every thread of this process, and every process that it starts from now on. Sets no_new_privs.
 * Besides the list, it allows what any process needs in order to compute: memory that is not executable, the
 * clock, reading and writing what is open, waiting, and exiting. */
MUST_USE int allowlist_enter(struct allowlist list, struct err *e);
