/* A verified capsule. Only capsule_verify() makes one, so holding one proves that every byte passed. It
 * does not prove that the signer, if there is one, deserves trust. */
#pragma once

#include "capsule/meter.h"
#include "capsule/pkgar.h"
#include "policy/manifest.h"

struct capsule;

/* Where to unpack. */
struct destination {
    int fd;              /* an empty folder, open to read; borrowed */
    bool world_readable; /* 0644 and 0755, rather than the stored modes less the umask */
    bool durable;        /* all is on the disk before the call returns */
};

/* Zeroed, it asks for a capsule within the default limits, and writes nothing. */
struct verify_options {
    const struct capsule_limits *limits;
    bool accept_foreign; /* a pkgar package without a manifest only draws a warning */
    const struct destination
        *unpack_to;            /* gets the very bytes that are hashed; empty again after a failure */
    struct findings *findings; /* gets every fault; if NULL, checking stops early */
    struct meter *meter;
    const struct pkgar_header *expected; /* if set, a file that no longer has this header is refused */
};

/* Verifies the file behind `fd`, which it borrows for this call. *out lives in `a`. A refused file gives code
 * EBADMSG and the first fault; any other code is a failure to read or write. Threads are gone on return. */
MUST_USE int capsule_verify(struct arena *a, int fd, const struct verify_options *options,
                            const struct capsule **out, struct err *e);

/* All of these are borrowed from the capsule. */
NEVER_NULL const struct pkgar_header *capsule_header(const struct capsule *capsule);
NEVER_NULL const entry_vec *capsule_entries(const struct capsule *capsule); /* sorted; see listing.h */
const struct manifest *capsule_manifest(const struct capsule *capsule);     /* NULL for a foreign package */
const char *capsule_manifest_text(const struct capsule *capsule, size_t *len); /* likewise */

/* What a capsule says of itself. All of this is covered by the header; the other files are not yet read. */
struct capsule_preview {
    struct pkgar_header header;
    struct manifest manifest;
    const char *manifest_text;
    size_t manifest_len;
};

/* Fails as capsule_verify() does. `limits` is NULL for the defaults. *out lives in `a`. */
MUST_USE int capsule_preview(struct arena *a, int fd, const struct capsule_limits *limits,
                             struct capsule_preview *out, struct err *e);

/* Writes the header, the table and the index to `to_fd`: all that is needed to check an unpacked tree later.
 * `fd` is the file that was verified. */
MUST_USE int capsule_save_table(const struct capsule *capsule, int fd, int to_fd, struct err *e);

/* Reads those back from the first `len` bytes of `fd`, and checks them against `header`. */
MUST_USE int capsule_load_table(struct arena *a, int fd, uint64_t len, const struct pkgar_header *header,
                                entry_vec *out, struct err *e);
