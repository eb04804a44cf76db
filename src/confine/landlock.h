/* Landlock rulesets that refuse everything which this kernel's Landlock can refuse. */
#pragma once

#include <stdint.h>

#include "base/err.h"

/* Debian 12's headers stop at ABI 2. */
enum { LANDLOCK_ABI_TRUNCATE = 3, LANDLOCK_ABI_NETWORK = 4, LANDLOCK_ABI_SCOPES = 6 };
#define LANDLOCK_RIGHT_TRUNCATE (1ULL << 14)

/* The rights to files that a ruleset of that ABI handles. */
uint64_t landlock_file_rights(int abi);

/* Returns a ruleset with no rule yet. It allows no file, no TCP bind or connect, and no signal or abstract
 * socket outside its domain. */
MUST_USE int landlock_ruleset_new(int abi, struct err *e);
