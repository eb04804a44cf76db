/* Folders: listing, making and removing. */
#pragma once

#include <sys/types.h>

#include "base/err.h"
#include "base/mem.h"

/* Appends the names in the folder `path` under dir_fd, less "." and "..", in byte order. `path` may be "."
 * and must not end in a symbolic link. */
MUST_USE int dir_list(struct arena *a, int dir_fd, const char *path, string_vec *names, struct err *e);

/* Opens the folder `path`, first making it and any missing parents. Follows links: for trusted paths only. */
MUST_USE int dir_ensure(int dir_fd, const char *path, mode_t mode, struct err *e);

/* Removes `name` and all beneath it, following no link. A missing `name` is no error. */
MUST_USE int dir_remove(int dir_fd, const char *name, struct err *e);
