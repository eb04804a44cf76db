/* The largest inputs that Ambit takes. */
#pragma once

#include "base/macros.h"

#define LIMIT_MANIFEST_BYTES MIB
#define LIMIT_RULES 10000
#define LIMIT_ENTRIES 250000
#define LIMIT_FILE_BYTES (8 * GIB)
#define LIMIT_UNPACKED_BYTES (32 * GIB)
#define LIMIT_PATH_COMPONENTS 256
