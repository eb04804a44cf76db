/* What to do about a host that withholds something. A failed start and `ambit doctor` both ask here. Each
 * function takes a filled error, adds the hint that fits its code and the host's settings, and returns -1. */
#pragma once

#include "base/err.h"

int advice_namespaces(struct err *e); /* they cannot be made, or their capabilities cannot be used */
int advice_proc(struct err *e);
int advice_seccomp(struct err *e);
int advice_reach(struct err *e); /* into the program's descriptors and memory */

/* The kernel's Landlock ABI, if Ambit can work with it. Otherwise fills all of `e`. */
MUST_USE int advice_landlock_abi(struct err *e);

/* The text of packaging/apparmor/ambit. */
const char *advice_apparmor_profile(void);
