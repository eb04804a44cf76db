/* Learns from a log that strace wrote. */
#pragma once

#include "learn/facts.h"

/* Streams the regular file `path` into `f`. Whatever had to be skipped or assumed is said on stderr, with its
 * line number, and kept in the notes. A log that shows no command is an error. */
MUST_USE int strace_read(struct facts *f, const char *path, struct err *e);
