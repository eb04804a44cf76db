/* Fixed-size messages that carry descriptors, over a SOCK_SEQPACKET pair. On failure errno is set. */
#pragma once

#include <sys/types.h>

#include "base/err.h"

enum { MESSAGE_MAX_FDS = 64 };

MUST_USE int message_pair(int *one, int *other, struct err *e); /* the caller closes both */

MUST_USE int message_send(int socket, const void *bytes, size_t len, const int *fds, size_t fd_count);

/* Drops the message unless it can go at once. For a socket whose flags another process can change. */
int message_offer(int socket, const void *bytes, size_t len, const int *fds, size_t fd_count);

/* Fills all `fd_count` slots, with -1 where nothing came. A closed peer is EPIPE. */
MUST_USE int message_receive(int socket, void *bytes, size_t len, int *fds, size_t fd_count);

/* The same for a message of any size, which it returns: 0 for a closed peer, and more than `room` if the rest
 * was dropped. It does not wait. */
MUST_USE ssize_t message_take(int socket, void *bytes, size_t room, int *fds, size_t fd_count);
