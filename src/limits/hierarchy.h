/* Where this process is among the host's cgroups. */
#pragma once

#include "base/mem.h"

/* The folder of its own cgroup for a version 1 controller or, for "", in the unified hierarchy. NULL if that
 * is not mounted. */
const char *hierarchy_own_folder(struct arena *a, const char *controller);

/* Asks systemd, if it manages this user or machine, to move this process into a new delegated scope. */
bool hierarchy_enter_scope(struct arena *a);

/* Is `word` among those of `list`, which are separated by commas or blanks? */
bool hierarchy_lists(const char *list, const char *word);

/* "" if the file cannot be read. */
NEVER_NULL char *hierarchy_read(struct arena *a, const char *folder, const char *file);
