/* A verified capsule. Only capsule_verify() makes one, so holding one proves that every byte passed. It
 * does not prove that the signer, if there is one, deserves trust. */
#pragma once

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
