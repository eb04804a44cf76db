/* The host's real file system. */
#pragma once

#include "paths/resolver.h"

extern const struct path_resolver host_resolver;

/* Looks a normal path up, and remembers every link on the way. */
struct host_object host_find(struct arena *a, const char *path);

/* The text of the link at `path`, or NULL with errno set. */
const char *host_read_link(struct arena *a, const char *path);

/* These look a path up as a process with that root would, but for the magic links of /proc. The first gives
 * an O_PATH descriptor, or -1 with errno set. The second resolves as much of the absolute `path` as exists.
 */
int host_open_in_root(int root, const char *path);
NEVER_NULL const char *host_resolve_in_root(struct arena *a, int root, const char *path);

/* The real path of a helper program: beside ambit in a build folder, or where it is installed. Or NULL. */
const char *host_find_helper(struct arena *a, const char *program, struct err *e);
