/* What "~" and "$PWD" stand for in this process. */
#pragma once

#include "policy/manifest.h"

/* The caller's home and working directory. Each is NULL if it is not known. */
struct anchors anchors_of_caller(struct arena *a);
