/* BLAKE3 is a tree, so an aligned piece of 2^n chunks can be hashed without what precedes it. The C library
 * has no call for that, but its hasher is a public struct: a chunk counter, and a stack with one value for
 * each bit set in the counter. A piece starts with those slots empty, and they are filled in at the end.
 * test_digest.c checks the result against the library's own. */
#include "capsule/digest.h"

#include <sodium.h>

enum { PIECE_CHUNKS = DIGEST_PIECE_BYTES / BLAKE3_CHUNK_LEN };

struct digest digest_finish(const blake3_hasher *hasher) {
    struct digest digest;
    blake3_hasher_finalize(hasher, digest.bytes, sizeof digest.bytes);
    return digest;
}

struct digest digest_of(const void *bytes, size_t len) {
    blake3_hasher hasher;
    blake3_hasher_init(&hasher);
    blake3_hasher_update(&hasher, bytes, len);
    return digest_finish(&hasher);
}

char *digest_hex(struct arena *a, const struct digest *digest) {
    size_t size = 2 * sizeof digest->bytes + 1;
    return sodium_bin2hex(arena_alloc(a, size, 1), size, digest->bytes, sizeof digest->bytes);
}

char *digest_text(struct arena *a, const struct digest *digest) {
    return arena_printf(a, "blake3:%s", digest_hex(a, digest));
}

char *digest_text_of(struct arena *a, const void *bytes, size_t len) {
    const struct digest digest = digest_of(bytes, len);
    return digest_text(a, &digest);
}

void digest_start_piece(blake3_hasher *hasher, uint64_t index) {
    blake3_hasher_init(hasher);
    hasher->chunk.chunk_counter = index * PIECE_CHUNKS;
    hasher->cv_stack_len = (uint8_t)__builtin_popcountll(index);
}

struct digest digest_join(blake3_hasher *pieces, size_t count) {
    for (size_t i = 1; i < count; i++) {
        /* The hasher folds its stack only once it knows that more follows. The byte stays off the stack. */
        blake3_hasher_update(&pieces[i - 1], "", 1);
        if (pieces[i - 1].cv_stack_len != __builtin_popcountll(i))
            abort();
        memcpy(pieces[i].cv_stack, pieces[i - 1].cv_stack,
               (size_t)pieces[i - 1].cv_stack_len * BLAKE3_OUT_LEN);
    }
    return digest_finish(&pieces[count - 1]);
}
