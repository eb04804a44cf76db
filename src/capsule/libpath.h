/* The lists of folders in which the ELF loader looks for libraries. Strings live in the arena. */
#pragma once

#include "base/err.h"
#include "base/mem.h"

/* Appends the folders that the ld.so.conf at `path` and its includes name, then the default ones. */
MUST_USE int libpath_system(struct arena *a, const char *path, string_vec *folders, struct err *e);

/* The parts of `list`, which may be NULL, between any of `separators`. An empty part is ".". */
string_vec libpath_split(struct arena *a, const char *list, const char *separators);

/* `text` with $ORIGIN and ${ORIGIN} replaced. */
NEVER_NULL const char *libpath_expand(struct arena *a, const char *text, const char *origin);
