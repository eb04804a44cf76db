/* Files in memory, for handing another process more than fits in a message. */
#pragma once

#include "base/buf.h"
#include "base/err.h"

/* Returns a sealed file that holds the bytes. */
MUST_USE int memfile_make(const void *bytes, size_t len, struct err *e);

/* The same in two steps, between which the caller writes. */
MUST_USE int memfile_new(struct err *e);
MUST_USE int memfile_seal(int fd, struct err *e);

/* Appends all of it, whatever its offset. `fd` may come from a process that is not trusted, or be -1. */
MUST_USE int memfile_read(int fd, size_t limit, struct buf *out, struct err *e);
