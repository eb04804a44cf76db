/* Turns a payload into a capsule. The bytes depend only on paths, content and which files are executable. */
#pragma once

#include "capsule/payload.h"
#include "capsule/pkgar.h"

struct pack_options {
    bool compress;
    struct signer *signer; /* NULL for an unsigned capsule */
};

/* Checks paths, limits and the entry point, then writes the file `path`, whole or not at all. Sorts and
 * tidies payload->items. */
MUST_USE int pack_write(struct payload *payload, const struct pack_options *options, const char *path,
                        struct pkgar_header *out, struct err *e);

/* The same, plain and unsigned, into the empty file `fd`. */
MUST_USE int pack_write_to(struct payload *payload, int fd, struct err *e);

/* Is `text` the start of an OpenSSH private key? The packer refuses such a file when it reads one from disk.
 * It does not check items that come with `bytes`. */
bool pack_is_private_key(const char *text);
