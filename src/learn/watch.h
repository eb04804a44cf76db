/* Runs a trusted command, not confined, and collects what it and its descendants use. */
#pragma once

#include "learn/observations.h"

/* `words` is the command and its arguments. Returns when every process of the run has ended; how the command
 * ended is a note, not a failure. From here on, the signals that end a job are passed on or ignored. */
MUST_USE int watch_command(struct observations *o, const string_vec *words, struct err *e);
