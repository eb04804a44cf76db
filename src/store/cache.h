/* Capsule files, unpacked once. In the home, cache/HASH (the table hash, in hex) holds:
 *
 *   tree/      the payload, world-readable
 *   manifest   a copy of ambit.toml; whoever uses the entry holds a shared flock on it
 *   seen/ID    a hard link to `manifest` for each capsule file that passed in full
 *
 * cache/HASH.new is an entry being made, under an exclusive flock on that folder. To remove an entry, take an
 * exclusive flock on `manifest`, and hold it while renaming the entry aside and removing it. */
#pragma once

#include <sys/stat.h>

#include "capsule/capsule.h"

struct cache_entry {
    struct pkgar_header header; /* of the file that was opened; its signature, if any, is good */
    const char *tree;           /* a real absolute path */
    const char *manifest_text;
    size_t manifest_len;
    int lock_fd; /* the caller closes it when the tree is no longer in use */
};

/* Borrows `fd`, an open capsule file, and `st`, its status. Verifies it in full unless this very file has
 * passed before, under the same `limits` (NULL for the defaults). Strings live in `a`. */
MUST_USE int cache_open(struct arena *a, int fd, const struct stat *st, const struct capsule_limits *limits,
                        struct meter *meter, struct cache_entry *out, struct err *e);
