/* Finds servers that wait in vain, in the kernel's table of a network namespace's TCP sockets. */
#pragma once

#include <sys/types.h>

#include "policy/endpoint.h"

typedef VEC(struct endpoint) endpoint_vec;

/* The loopback listeners whose port has no connection, nor the remains of a recent one. `tables` is the text
 * of /proc/net/tcp and tcp6, or NULL; it is changed. */
endpoint_vec ports_find_idle(struct arena *a, char *tables);
