/* Runs one of the host's own programs for its output. It does not outlive Ambit. */
#pragma once

#include <sys/types.h>

#include "base/buf.h"
#include "base/err.h"

/* `argv[0]` is a path. Returns a pipe with its standard output; the caller reaps *pid. */
MUST_USE int spawn_start(const char *const *argv, const char *const *envp, pid_t *pid, struct err *e);

/* Takes that pipe, reads all of it, and reaps. */
MUST_USE int spawn_finish(int output, pid_t pid, struct buf *out, struct err *e);
