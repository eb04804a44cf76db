/* Asking on the terminal. */
#pragma once

#include "base/buf.h"
#include "base/err.h"

/* Asks on stderr and appends what is typed on stdin, less the newline. More than one line is an error. */
MUST_USE int prompt_hidden(const char *question, struct buf *out, struct err *e);

/* Asks for a yes or a no, which takes a terminal. No is the default. */
bool prompt_is_possible(void);
bool prompt_confirm(const char *question);
