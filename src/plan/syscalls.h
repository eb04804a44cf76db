/* How each system call is treated. sandbox/filter.c compiles this into a seccomp program. */
#pragma once

#include "policy/authority.h"

enum { SYSCALL_LIMIT = 512 };

enum treatment {
    CALL_DENY,   /* EPERM, and the supervisor says which rule would allow it */
    CALL_ABSENT, /* ENOSYS, so that callers fall back to an older call */
    CALL_ALLOW,

    /* The broker makes these calls. */
    CALL_CONNECT,
    CALL_BIND,
    CALL_LISTEN,

    /* The rest depend on their arguments or on the plan. */
    CALL_FORK,
    CALL_CLONE,
    CALL_UNSHARE,
    CALL_IOCTL,
    CALL_SECCOMP,
    CALL_PERSONALITY,
    CALL_KILL,
    CALL_LIMITS,
    CALL_PRIORITY,
    CALL_IO_PRIORITY,
    CALL_SOCKET,
    CALL_OPTION,
    CALL_SENDTO,
    CALL_SENDMSG,
    CALL_SENDMMSG,
    CALL_MODE_SECOND, /* the file mode is that argument */
    CALL_MODE_THIRD,
    CALL_OPEN,
    CALL_OPENAT,
    CALL_TRUNCATE,
    CALL_TREATMENTS,
};

struct syscall_table {
    uint8_t treatment[SYSCALL_LIMIT];
};

/* The default list, changed by the "kernel call" rules. */
MUST_USE int syscalls_choose(const struct authority *authority, struct syscall_table *out, struct err *e);

enum treatment syscalls_default(int number);

/* NULL if this architecture has no such call. */
const char *syscall_name(int number);
