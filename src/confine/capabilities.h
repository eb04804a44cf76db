/* Giving up capabilities. They belong to a thread, so each thread must do it for itself. */
#pragma once

#include <linux/capability.h>
#include <stdint.h>

#include "base/err.h"

/* Keeps only those in `mask`, which is made with CAP_TO_MASK(), and forbids gaining any by execve(). Fails if
 * the thread lacks one of them. */
MUST_USE int capabilities_keep(uint32_t mask, struct err *e);
