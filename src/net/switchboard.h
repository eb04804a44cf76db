/* Joins a stack's callers to its endpoints. Each endpoint has a line: for a port, a network namespace that
 * holds nothing but its listener; for a unix socket, the socket's file. Only a process inside a namespace can
 * make a socket there, so the lines are kept by a small process, which every service's supervisor can ask. */
#pragma once

#include <sys/types.h>

#include "base/err.h"

/* Zeroed until it is first used. */
struct switchboard {
    pid_t pid;
    int channel;
    uint32_t lines;
};

/* For the stack's supervisor. Lines are numbered from 1; for 0, a new one is added and *line is set. `file`
 * is a socket file, which is borrowed, or -1 for a namespace. */
MUST_USE int switchboard_set(struct switchboard *board, uint32_t *line, int file, struct err *e);
void switchboard_done(struct switchboard *board);

/* Returns a new TCP socket of `domain` in the line's namespace, or its file; or a negative errno value. */
int switchboard_take(const struct switchboard *board, uint32_t line, int domain);
