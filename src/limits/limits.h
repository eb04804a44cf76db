/* Finds, for each resource limit, the best thing on this host that enforces it, and sets that up. A run
 * without limits makes no system call here. */
#pragma once

#include <sys/types.h>

#include "limits/cgroup.h"

enum mechanism {
    MECHANISM_NONE, /* there is no such limit */
    MECHANISM_CGROUP2,
    MECHANISM_CGROUP1,
    MECHANISM_RLIMIT,
    MECHANISM_WATCHDOG, /* init measures, and ends the run */
    MECHANISM_HOST,     /* the machine has no more */
    MECHANISM_MISSING,
};

enum resource {
    RESOURCE_MEMORY,
    RESOURCE_PROCESSES,
    RESOURCE_CPU,
    RESOURCE_OPEN_FILES,
    RESOURCE_TIMEOUT,
    RESOURCE_COUNT
};

/* Safe to pass to limits_done() when zeroed. */
struct limits {
    uint64_t value[RESOURCE_COUNT];
    enum mechanism mechanism[RESOURCE_COUNT];
    struct cgroups cgroups;
    bool has_alarm;
    int alarm; /* readable when a version 1 cgroup runs out of memory */
    pid_t janitor;
    int janitor_line;
};

/* `uid` is whom the program will run as. A limit that nothing enforces is no error here. */
MUST_USE int limits_open(struct arena *a, const struct resources *resources, uid_t uid, struct limits *out,
                         struct err *e);

/* Fails if there is a limit that nothing enforces. */
MUST_USE int limits_check(const struct limits *limits, struct err *e);

/* Did the kernel kill for want of memory, or refuse a new process or thread? Only a cgroup can tell. */
bool limits_were_hit(const struct limits *limits, enum resource resource);

/* Call once the program's processes are gone. */
void limits_done(struct limits *limits);
#define AUTO_LIMITS CLEANUP(limits_done)

NEVER_NULL const char *resource_name(enum resource resource); /* its key in [resources] */
NEVER_NULL const char *resource_text(struct arena *a, enum resource resource, uint64_t value);
NEVER_NULL const char *mechanism_name(enum mechanism mechanism);

#define LIMITS_CGROUP_ADVICE                                                                                 \
    "delegate a cgroup: log in through systemd or set Delegate=yes on the service, and for cpu add "         \
    "'Delegate=cpu memory pids' to user@.service; in a container, make /sys/fs/cgroup writable"
