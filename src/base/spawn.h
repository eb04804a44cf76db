/* Runs a program outside any sandbox. It does not outlive Ambit. */
#pragma once

#include <sys/types.h>

#include "base/buf.h"
#include "base/err.h"

enum { SPAWN_MAX_MORE = 8 };

struct spawn {
    const char *path;
    const char *const *argv;
    const char *const *envp;
    int input, output, errors; /* its standard streams; 0 leaves the caller's */
    const int *more;           /* its descriptors from 3 up */
    size_t more_count;         /* at most SPAWN_MAX_MORE */
    bool is_apart;             /* in a session of its own, with no signal blocked */
    bool blocks_signals;       /* with `is_apart`: all are blocked instead */
};

/* The caller reaps it. */
MUST_USE pid_t spawn_process(const struct spawn *how, struct err *e);

/* The same, with a pidfd to end and reap it by. Where the caller ignores SIGCHLD, the id is free for reuse as
 * soon as the process ends. */
MUST_USE pid_t spawn_watched(const struct spawn *how, int *pidfd, struct err *e);

/* `argv[0]` is a path. Returns a pipe with its standard output; the caller reaps *pid. */
MUST_USE int spawn_start(const char *const *argv, const char *const *envp, pid_t *pid, struct err *e);

/* Takes that pipe, reads all of it, and reaps. */
MUST_USE int spawn_finish(int output, pid_t pid, struct buf *out, struct err *e);
