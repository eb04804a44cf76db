/* How long the membrane serves: until its share is revoked or expires, the run that offered the share ends,
 * or the supervisor closes the channel. */
#pragma once

#include "helpers/membrane/membrane.h"

enum { LIFETIME_ENDED = ENOTCONN }; /* as the kernel says, once the connection is cut */

/* Takes both descriptors, either of which may be -1. `lease` is the share's record (store/shares.h), and
 * `source` is a pidfd of the supervisor that offered the share. */
MUST_USE int lifetime_init(int lease, int source, struct err *e);

/* Any thread may call these two. lifetime_continues() checks afresh each time, and stays false once it has
 * been false. */
bool lifetime_continues(void);
void lifetime_end(void);

void lifetime_await_end(int channel);

/* Closes the process's other descriptors, which drops its locks on the host's files, and then unlocks the
 * lease. */
void lifetime_release(void);
