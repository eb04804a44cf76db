/* Paths that libraries and language runtimes try on the off chance, and do as well without. */
#pragma once

#include "trace/filecalls.h"

/* `path` is a normal path. */
bool probes_are_harmless(const char *path, enum file_use use);
