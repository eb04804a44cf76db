/* What the supervisor and ambit-membrane say to each other, over the membrane's standard input. The
 * membrane's sandbox shows the file or folder to serve at MEMBRANE_OBJECT, and nothing else of the host's but
 * the runtime.
 *
 * The supervisor sends one membrane_order with descriptors, and the membrane answers with one
 * membrane_answer. It serves until the supervisor shuts its side, the mount goes, or the order's terms end.
 * Then it has the kernel drop what is cached, closes the FUSE descriptor, shuts the channel, unlocks the
 * lease and exits, in that order. */
#pragma once

#include <sys/types.h>

#include "base/err.h"

#define MEMBRANE_PROGRAM "ambit-membrane"
#define MEMBRANE_OBJECT "/object"

/* The descriptors are, in this order: /dev/fuse, mounted already; then those that the order says it has. */
struct membrane_order {
    char version[32];
    dev_t dev; /* MEMBRANE_OBJECT must be this */
    ino_t ino;
    bool is_writable;

    /* A share's record. The membrane takes a shared flock on it, and serves only while it has a name. */
    bool has_lease;
    bool has_source;   /* a pidfd; it serves only while that process lives */
    int64_t expires_s; /* by the real-time clock; 0 for never */

    /* AppData, which has no lease. Every membrane of that folder shares the tally, a file open to write. */
    bool has_tally;
    uint64_t quota_bytes;
};

struct membrane_answer {
    bool failed;
    struct err error;
};
