/* A first draft from a program file alone, which is untrusted and is never run. */
#pragma once

#include "learn/observations.h"

/* Everything but the loader and the libraries is a guess, and has a note that says so. Appends to `hardening`
 * one "NAME: STATE" line for each protection, escaped for a terminal. */
MUST_USE int elf_learn(struct observations *o, const char *path, struct buf *hardening, struct err *e);
