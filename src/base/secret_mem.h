/* Memory for a key or a secret. A forked child does not have it, so init and the other small processes never
 * map one. It is left out of core dumps. */
#pragma once

#include "base/mem.h"

/* Zeroed. Also calls secret_mem_forbid_dumps(). */
NEVER_NULL void *secret_mem_alloc(size_t size);

/* Wipes it first. Accepts NULL. */
void secret_mem_free(void *bytes, size_t size);

/* From now on this process dumps no core, and only a process with CAP_SYS_PTRACE can trace it or read its
 * memory. A forked child inherits that, and execve() ends it. */
void secret_mem_forbid_dumps(void);

/* Wipes the stack below the caller's frame, where functions that have returned may have left parts of a key.
 */
void secret_mem_wipe_stack(void);
