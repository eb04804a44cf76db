/* Puts admission's questions to the user. These are the two callbacks of `struct answers`. */
#pragma once

#include "admission/consent.h"

/* Writes to stderr who asks, what changes, and the hash that --accept would take. */
void question_show(struct arena *a, const struct target *target, const struct question *question,
                   const char *hash);

/* Asks on the terminal. If there is none, it says how else to agree, and returns false. */
bool question_confirm(const char *prompt);
