/* Watches the system calls that a seccomp filter marks with SECCOMP_RET_TRACE, in a process and all its
 * threads and descendants. Unlike a notification, this sees each result and cannot make a call fail with
 * EINTR. It changes nothing and decides nothing. One thread must make all of these calls. */
#pragma once

#include <sys/types.h>

#include "base/err.h"
#include "base/mem.h"

struct observed {
    pid_t tid;
    int number;
    uint64_t args[6];
    uint64_t ip;
    int64_t result; /* a negative errno value on failure */
};

struct observer {
    void *context;
    /* The thread is stopped during each callback. A successful execve has lost its arguments by the time it
     * leaves, so `enter` is the place to read them. Any callback may be NULL. */
    void (*enter)(void *context, const struct observed *call);
    bool (*is_dull)(void *context, const struct observed *call); /* true spares the stop for `leave` */
    void (*leave)(void *context, const struct observed *call);
    void (*started)(void *context, pid_t tid); /* a new thread or process; again if it is continued */
    void (*signalled)(void *context, pid_t tid, int signal); /* before the signal takes effect */
    void (*ended)(void *context, pid_t tid, int status);
};

/* The process must not make a marked call before this. It is killed if the observing thread ends. */
MUST_USE int observer_attach(pid_t pid, struct err *e);
int observer_explain_failure(struct err *e); /* of that, from errno. Returns -1 */

/* Returns when every watched thread has ended. */
void observer_run(const struct observer *observer);

MUST_USE bool observed_read(pid_t tid, uint64_t address, void *bytes, size_t len);

/* At most PATH_MAX bytes. NULL if it cannot be read. */
const char *observed_string(struct arena *a, pid_t tid, uint64_t address);
