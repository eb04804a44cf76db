/* Learns from a log that strace wrote. */
#pragma once

#include "learn/observations.h"

/* Streams the regular file `path` into `f`. Whatever had to be skipped or assumed goes in the notes, with its
 * line number. A log that shows no command is an error, and then the notes go to stderr. */
MUST_USE int strace_read(struct observations *o, const char *path, struct err *e);
