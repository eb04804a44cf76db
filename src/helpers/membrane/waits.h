/* A request that waits for a lock has a thread of its own, and so holds up nothing else. */
#pragma once

#include "helpers/membrane/nodes.h"

struct wait {
    fuse_req_t req;
    int fd;
    int (*take)(const struct wait *wait, bool blocks);
    void (*answer)(const struct wait *wait, int result); /* called with `busy` held, and errno set */
    struct node *node;
    struct lock_owner *owner;
    struct flock range;
    int operation;
};

/* Copies `wait`. On failure, the request is still the caller's to answer. */
MUST_USE int wait_start(const struct wait *wait);

/* Ends the call that `thread` is making on `fd`, or is about to make, and leaves `fd` of no use. The thread
 * must have called wait_allow_interrupt(). */
void wait_interrupt(pthread_t thread, int fd);
void wait_allow_interrupt(void);
