/* How long the membrane serves. */
#pragma once

#include "helpers/membrane/membrane.h"

enum { LIFETIME_ENDED = ENOTCONN }; /* as the kernel says, once the connection is cut */

/* Takes the descriptors, which may be -1. */
MUST_USE int lifetime_init(int lease, int source, struct err *e);

/* For any thread. The first asks afresh each time, and once false stays so. */
bool lifetime_continues(void);
void lifetime_end(void);

void lifetime_await_end(int channel);

/* Closes all else that the process holds, with its locks on the host's files, and then unlocks the lease. */
void lifetime_release(void);
