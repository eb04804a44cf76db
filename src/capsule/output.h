/* A file that appears under its name whole, or not at all. */
#pragma once

#include <sys/types.h>

#include "base/err.h"
#include "base/mem.h"

struct output {
    int fd; /* open to read and write */
    const char *path, *temporary;
    bool is_linked; /* `temporary` exists */
};

#define OUTPUT_INIT                                                                                          \
    { .fd = -1 }

/* Discards the file unless it was committed. */
void output_done(struct output *o);
#define AUTO_OUTPUT CLEANUP(output_done)

/* `path` must be missing, a regular file or a link to one. Borrows `path`; the rest lives in `a`. */
MUST_USE int output_open(struct arena *a, const char *path, struct output *o, struct err *e);
MUST_USE int output_commit(struct output *o, struct err *e);

MUST_USE int output_write_at(int fd, const void *bytes, size_t len, uint64_t offset, struct err *e);
