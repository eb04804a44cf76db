#include "unit.h"

#include <sodium.h>
#include <sys/param.h>

#include "capsule/digest.h"

TEST(empty_input_has_the_published_hash) {
    AUTO_ARENA struct arena a = { 0 };
    struct digest digest = digest_of("", 0);
    assert_string_equal(digest_text(&a, &digest),
                        "blake3:af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262");
}

static struct digest in_pieces(const uint8_t *bytes, size_t len, size_t step) {
    size_t count = (len + DIGEST_PIECE_BYTES - 1) / DIGEST_PIECE_BYTES;
    AUTO_FREE blake3_hasher *pieces = mem_alloc(count, sizeof *pieces);
    for (size_t i = count; i-- > 0;) {
        size_t end = MIN(len, (i + 1) * DIGEST_PIECE_BYTES);
        digest_start_piece(&pieces[i], i);
        for (size_t at = i * DIGEST_PIECE_BYTES; at < end; at += step)
            blake3_hasher_update(&pieces[i], bytes + at, MIN(step, end - at));
    }
    return digest_join(pieces, count);
}

TEST(pieces_join_to_the_hash_of_the_whole) {
    static const size_t tails[] = {
        1, 1024, 1025, 128 * KIB, MIB + 7, DIGEST_PIECE_BYTES - 1, DIGEST_PIECE_BYTES
    };
    static const size_t steps[] = { 128 * KIB, 100003, DIGEST_PIECE_BYTES };
    static const uint8_t seed[randombytes_SEEDBYTES] = { 1 };
    enum { MOST_PIECES = 10 };
    AUTO_FREE uint8_t *bytes = mem_alloc(MOST_PIECES, DIGEST_PIECE_BYTES);
    randombytes_buf_deterministic(bytes, MOST_PIECES * DIGEST_PIECE_BYTES, seed);
    for (size_t whole = 0; whole < MOST_PIECES; whole++) {
        for (size_t i = 0; i < COUNT(tails); i++) {
            size_t len = whole * DIGEST_PIECE_BYTES + tails[i];
            struct digest expected = digest_of(bytes, len);
            struct digest joined = in_pieces(bytes, len, steps[(whole + i) % COUNT(steps)]);
            assert_memory_equal(&joined, &expected, sizeof joined);
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(empty_input_has_the_published_hash),
        cmocka_unit_test(pieces_join_to_the_hash_of_the_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
