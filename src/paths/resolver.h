/* All that this folder asks of the host's file system. plan/host.h has the real one; a test makes its own. */
#pragma once

#include <sys/stat.h>

#include "base/program.h"

struct host_link {
    const char *path; /* real, but for its last component */
    const char *text;
};

/* An inode number of 0 marks an object that a comparison only supposes to exist (compare/suppose.h). Such an
 * object has whatever type a rule expects of it. */
struct host_object {
    const char *real; /* where the path leads, or would lead if it existed */
    int missing;      /* 0, or the errno value that ended the look-up */
    struct stat st;
    VEC(struct host_link) links; /* the links on the way, which the sandbox recreates */
};

/* Paths are normal, and only `find` is given one that may have a link before its last component. */
struct path_resolver {
    /* Looks up a whole path. Use path_resolver_follow() for this, unless there is a faster way. */
    struct host_object (*find)(const struct path_resolver *r, struct arena *a, const char *path);
    /* As lstat(), and sets *link to the text of a link. Returns 0 or an errno value. */
    int (*look)(const struct path_resolver *r, struct arena *a, const char *path, struct stat *st,
                const char **link);
    int (*list)(const struct path_resolver *r, struct arena *a, const char *path, string_vec *names,
                struct err *e);
    int (*read_program)(const struct path_resolver *r, struct arena *a, const char *path, struct program *out,
                        struct err *e);
};

enum { PATH_MAX_LINKS = 40 };

/* Looks a path up one component at a time. */
struct host_object path_resolver_follow(const struct path_resolver *r, struct arena *a, const char *path);
