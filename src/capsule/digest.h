/* BLAKE3 hashes, also of a large file whose pieces are hashed on different threads. */
#pragma once

#include <blake3.h>
#include <string.h>

#include "base/mem.h"

struct digest {
    uint8_t bytes[BLAKE3_OUT_LEN];
};

struct digest digest_of(const void *bytes, size_t len);
struct digest digest_finish(const blake3_hasher *hasher);

static inline bool digest_equal(const struct digest *a, const struct digest *b) {
    return memcmp(a, b, sizeof *a) == 0;
}

NEVER_NULL char *digest_hex(struct arena *a, const struct digest *digest);
NEVER_NULL char *digest_text(struct arena *a, const struct digest *digest); /* "blake3:HEX" */
NEVER_NULL char *digest_text_of(struct arena *a, const void *bytes, size_t len);

#define DIGEST_PIECE_BYTES (2 * MIB)

/* Readies `hasher` for piece number `index` of an input. Every piece but the last must be fed exactly
 * DIGEST_PIECE_BYTES, and the last at least one byte. */
void digest_start_piece(blake3_hasher *hasher, uint64_t index);

/* The hash of the whole input. Spoils the pieces. */
struct digest digest_join(blake3_hasher *pieces, size_t count);
