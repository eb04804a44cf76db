/* Where this process is among the host's cgroups. */
#pragma once

#include "base/mem.h"

/* The folder of its own cgroup for a version 1 controller or, for "", in the unified hierarchy. NULL if that
 * is not mounted. */
const char *hierarchy_own_folder(struct arena *a, const char *controller);

/* Asks systemd, if it manages this user or machine, to move this process and its children from the cgroup
 * `own` into a new delegated scope. Returns whether this process has moved. */
bool hierarchy_enter_scope(struct arena *a, const char *own);

/* Adds this process's children in a version 2 cgroup to `out`. Returns whether any stranger is there too. */
bool hierarchy_children(struct arena *a, const char *folder, string_vec *out);

/* Is `word` among those of `list`, which are separated by commas or blanks? */
bool hierarchy_lists(const char *list, const char *word);

/* "" if the file cannot be read. */
NEVER_NULL char *hierarchy_read(struct arena *a, const char *folder, const char *file);
