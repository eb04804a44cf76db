/* Looks a path up on the host, and remembers every link on the way: the sandbox shows an object at its real
 * path and repeats those links, so that it is a faithful part of the host's tree. */
#pragma once

#include <sys/stat.h>

#include "base/err.h"
#include "base/mem.h"

struct host_link {
    const char *path; /* real, but for its last component */
    const char *text;
};

struct host_object {
    const char *real; /* where the path leads, or would lead if it existed */
    int missing;      /* 0, or the errno value that ended the look-up */
    struct stat st;
    VEC(struct host_link) links;
};

/* `path` is a normal path. */
struct host_object host_find(struct arena *a, const char *path);

/* The text of the link at `path`, or NULL with errno set. */
const char *host_read_link(struct arena *a, const char *path);
