/* No byte of a capsule can be changed, cut or added. */
#include "scratch_capsule.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

#include "capsule/capsule.h"

static bool passes(int fd) {
    AUTO_ARENA struct arena a = { 0 };
    const struct capsule *capsule = NULL;
    struct findings findings = { .arena = &a };
    /* The most lenient options, and the ones that read furthest into a damaged file. */
    struct verify_options options = { .accept_foreign = true, .findings = &findings };
    if (capsule_verify(&a, fd, &options, &capsule, &e) == 0)
        return true;
    assert_int_equal(e.code, EBADMSG);
    return false;
}

static int small_capsule(bool compress, bool sign) {
    CLEANUP(signer_drop) struct signer *signer = NULL;
    struct public_key key;
    if (sign) {
        assert_succeeds(keypair_create("key", &key, &e), &e);
        assert_succeeds(signer_open("key", &signer, &e), &e);
    }
    const struct payload_item items[] = {
        text_item("empty", S_IFREG, ""),
        text_item("link", S_IFLNK, "empty"),
        text_item(arena_printf(&arena, "%0200d/%060d", 1, 2), S_IFREG,
                  "abababababababababababababababababababababab"),
        { .path = "void", .mode = S_IFDIR },
    };
    AUTO_FD int packed =
        pack_items("a.capsule", items, COUNT(items), (struct pack_options){ compress, signer });
    int fd = memfd_create("capsule", MFD_CLOEXEC);
    assert_true(sendfile(fd, packed, NULL, MIB) > 0);
    return fd;
}

static void refuses_every_flip(int fd) {
    struct pkgar_header header;
    assert_succeeds(pkgar_read_header(fd, &header, &e), &e);
    for (uint64_t at = 0; at < size_of(fd); at++) {
        /* One bit will do under a plain hash. The header's flags and compressed data get each bit. */
        bool is_flag = at >= offsetof(struct pkgar_header, row_count) && at < sizeof header;
        bool hashed = !is_flag && (at < pkgar_data_offset(&header) || header.packaging == PKGAR_PLAIN);
        for (unsigned bit = 0; bit < 8; bit++) {
            if (hashed && bit != at % 8)
                continue;
            flip(fd, at, (uint8_t)(1U << bit));
            if (passes(fd))
                fail_msg("bit %u of byte %zu can be changed", bit, (size_t)at);
            flip(fd, at, (uint8_t)(1U << bit));
        }
    }
}

static void refuses_every_change(bool compress, bool sign) {
    AUTO_FD int fd = small_capsule(compress, sign);
    assert_true(passes(fd));
    refuses_every_flip(fd);
    assert_true(passes(fd));
    for (off_t len = (off_t)size_of(fd), cut = len + 1; cut >= 0; cut--) {
        assert_int_equal(ftruncate(fd, cut), 0);
        assert_int_equal(passes(fd), cut == len);
    }
}

TEST(plain_unsigned) {
    refuses_every_change(false, false);
}

TEST(plain_signed) {
    refuses_every_change(false, true);
}

TEST(compressed_unsigned) {
    refuses_every_change(true, false);
}

TEST(compressed_signed) {
    refuses_every_change(true, true);
}

/* Shows that the seal is needed: some changes leave the content as it was. */
TEST(a_stream_that_decodes_the_same_is_caught_by_the_seal) {
    AUTO_FD int fd = small_capsule(true, true);
    struct pkgar_header header;
    assert_succeeds(pkgar_read_header(fd, &header, &e), &e);
    size_t caught = 0;
    for (uint64_t at = pkgar_data_offset(&header); at < size_of(fd); at++) {
        flip(fd, at, 1);
        assert_false(passes(fd));
        caught += strstr(e.msg, "unpack to the same content") != NULL;
        flip(fd, at, 1);
    }
    assert_true(caught > 0);
}

TEST(each_piece_of_a_large_file_counts_and_nothing_is_left) {
    size_t len = 3 * DIGEST_PIECE_BYTES + 5;
    struct payload_item large = { "deep/large", S_IFREG, .bytes = arena_alloc(&arena, len, 1), .size = len };
    AUTO_FD int fd = pack_items("a.capsule", &large, 1, (struct pack_options){ 0 });
    AUTO_FD int out = dir_ensure(AT_FDCWD, "out", 0700, &e);
    struct verify_options options = { .unpack_to = &(struct destination){ .fd = out } };
    const struct capsule *capsule = NULL;
    for (size_t back = 1; back <= len; back += DIGEST_PIECE_BYTES) {
        flip(fd, size_of(fd) - back, 1);
        assert_fails(capsule_verify(&arena, fd, &options, &capsule, &e), &e, "'deep/large' does not match");
        assert_int_equal(count_names("out"), 0);
        flip(fd, size_of(fd) - back, 1);
    }
    assert_succeeds(capsule_verify(&arena, fd, &options, &capsule, &e), &e);
    assert_int_equal(count_names("/proc/self/task"), 1);
    assert_int_equal(count_names("out"), 2);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(plain_unsigned),
        SCRATCH_TEST(plain_signed),
        SCRATCH_TEST(compressed_unsigned),
        SCRATCH_TEST(compressed_signed),
        SCRATCH_TEST(a_stream_that_decodes_the_same_is_caught_by_the_seal),
        SCRATCH_TEST(each_piece_of_a_large_file_counts_and_nothing_is_left),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
