/* What goes into a capsule: a project folder, less what is left out, and anything that the caller adds. */
#pragma once

#include <sys/stat.h>

#include "base/buf.h"
#include "policy/manifest.h"

/* A file's content is `bytes` if set, else that of `host_path` if set, else that of `path` in the project.
 * A link's target is `bytes`. Everything is borrowed. */
struct payload_item {
    const char *path;
    uint32_t mode; /* S_IFREG (with S_IXUSR if executable), S_IFLNK, or S_IFDIR for an empty folder */
    const char *host_path;
    const char *bytes;
    uint64_t size; /* of `bytes`, or of the file when it was found */
};

/* Add extra files by pushing to `items`, in any order. The size of a `host_path` may be left at zero. */
struct payload {
    int dir_fd; /* the project; borrowed */
    struct manifest manifest;
    VEC(struct payload_item) items;
};

/* Parses the manifest in the folder `dir_fd`, which errors call `label`. Its bytes go to `text`. */
MUST_USE int payload_read_manifest(struct arena *a, int dir_fd, const char *label, struct buf *text,
                                   struct manifest *out, struct err *e);

/* Starts a payload with the manifest alone, so that the bytes that were checked are those packed. */
MUST_USE int payload_open(struct arena *a, int dir_fd, const char *label, struct payload *out, struct err *e);

/* Adds the rest of the project, less .git, what .ambitignore names, earlier capsules of this name in its
 * root, and the host paths `left_out`, which need not exist. */
MUST_USE int payload_scan(struct arena *a, struct payload *payload, const string_vec *left_out,
                          struct err *e);

/* Opens an item that has no `bytes`. */
MUST_USE int payload_open_item(const struct payload *payload, const struct payload_item *item, struct err *e);

/* The mode that is stored for an item: of its permissions, only the owner's right to execute counts. */
uint32_t payload_normal_mode(uint32_t mode);
