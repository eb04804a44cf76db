/* Paths as text; nothing here asks the file system. A normal path is "/" or "/a/b": absolute, with no
 * empty, "." or ".." component and no trailing slash. */
#pragma once

#include "base/mem.h"

/* The normal form of `path`, taken from the normal path `base` if it is relative. ".." stops at the root. */
NEVER_NULL char *path_resolve(struct arena *a, const char *base, const char *path);

/* The normal path `folder` followed by `rest`, a relative path that may be empty. */
NEVER_NULL char *path_join(struct arena *a, const char *folder, const char *rest);

/* For normal paths: "" if they are equal, "b/c" for "/a/b/c" within "/a", NULL if `path` is elsewhere. */
const char *path_within(const char *path, const char *folder);

/* The last component, and all before it. The root is its own parent. */
NEVER_NULL const char *path_name(const char *path);
NEVER_NULL char *path_parent(struct arena *a, const char *path);
