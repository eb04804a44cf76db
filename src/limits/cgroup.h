/* The control groups that hold one program: one in the unified hierarchy, or one for each version 1
 * controller. They are made only where the caller has been given the right to make them. */
#pragma once

#include "policy/manifest.h"

enum controller { CONTROLLER_MEMORY, CONTROLLER_PIDS, CONTROLLER_CPU, CONTROLLER_COUNT };

struct cgroup {
    const char *path;
    int version;
    unsigned controllers; /* as bits */
    int folder;           /* locked while it is in use */
    int entrance;         /* a thread joins by writing "0" here */
};

struct cgroups {
    struct cgroup items[CONTROLLER_COUNT];
    size_t len;
    const char *vacated; /* the caller's own cgroup, if it had to move down to make room; else NULL */
};

/* Makes cgroups for as many of the `wanted` controllers as this host permits, which may be none. */
void cgroups_make(struct arena *a, unsigned wanted, struct cgroups *out);

NEVER_NULL const char *controller_name(enum controller controller);

/* NULL if no cgroup has that controller. */
const struct cgroup *cgroups_find(const struct cgroups *cgroups, enum controller controller);

/* Waits a while for them to empty, and removes them. */
void cgroups_remove(const struct cgroups *cgroups);
void cgroups_close(struct cgroups *cgroups);

/* Returns -1 with errno set. */
int cgroup_write(int folder, const char *file, const char *format, ...) PRINTF(3, 4);

/* The number after `key` in a file of "KEY NUMBER" lines; 0 if there is none. */
uint64_t cgroup_count(const struct cgroup *cgroup, const char *file, const char *key);
