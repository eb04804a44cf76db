/* How much of a scheme a program sees, in a word. */
#pragma once

#include "policy/authority.h"

enum visibility { VISIBILITY_HIDDEN, VISIBILITY_READONLY, VISIBILITY_READWRITE };

enum visibility visibility_of(const struct authority *authority, enum scheme scheme);
NEVER_NULL const char *visibility_name(enum visibility visibility);
