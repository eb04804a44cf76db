/* Finds servers that wait in vain, in the kernel's table of a network namespace's TCP sockets. */
#pragma once

#include <sys/types.h>

#include "policy/endpoint.h"

typedef VEC(struct endpoint) endpoint_vec;

/* The loopback listeners around `tid` whose port has no connection, nor the remains of a recent one. */
endpoint_vec ports_find_idle(struct arena *a, pid_t tid);
