/* For the tests of capsules: a scratch working directory for each test, and capsules to put in it. */
#pragma once

#include "unit.h"

#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "capsule/pack.h"

#define MANIFEST_FOR(cmd) "[capsule]\nname = 'a'\nversion = '1.0.0'\n[entry]\ncmd = '" cmd "'\n"
#define MANIFEST MANIFEST_FOR("/usr/bin/true") "[authority]\nallow = ['system use runtime']\n"
#define SCRATCH_TEST(name) cmocka_unit_test_setup_teardown(name, scratch_enter, scratch_leave)

static struct arena arena;
static struct err e;
static const char *scratch;

static int scratch_enter(__attribute__((unused)) void **state) {
    scratch = mkdtemp(arena_strdup(&arena, "/tmp/ambit-test-XXXXXX"));
    return scratch ? chdir(scratch) : -1;
}

static int scratch_leave(__attribute__((unused)) void **state) {
    int result = chdir("/") < 0 ? -1 : dir_remove(AT_FDCWD, scratch, &e);
    arena_done(&arena);
    return result;
}

static inline size_t count_names(const char *folder) {
    string_vec names = { 0 };
    assert_succeeds(dir_list(&arena, AT_FDCWD, folder, &names, &e), &e);
    return names.len;
}

static inline struct payload_item text_item(const char *path, uint32_t mode, const char *text) {
    return (struct payload_item){ path, mode, .bytes = text, .size = strlen(text) };
}

/* Packs MANIFEST and `items`, and returns the file open to read and write. */
static inline int pack_items(const char *path, const struct payload_item *items, size_t count,
                             struct pack_options options) {
    struct payload payload = { .dir_fd = -1 };
    struct pkgar_header header;
    assert_succeeds(manifest_parse(&arena, "test", MANIFEST, strlen(MANIFEST), &payload.manifest, &e), &e);
    VEC_PUSH(&arena, &payload.items, text_item(MANIFEST_FILE, S_IFREG, MANIFEST));
    for (size_t i = 0; i < count; i++)
        VEC_PUSH(&arena, &payload.items, items[i]);
    assert_succeeds(pack_write(&payload, &options, path, &header, &e), &e);
    int fd = fd_open(AT_FDCWD, path, O_RDWR, 0, 0);
    assert_true(fd >= 0);
    return fd;
}

static inline uint64_t size_of(int fd) {
    struct stat st;
    assert_int_equal(fstat(fd, &st), 0);
    return (uint64_t)st.st_size;
}

static inline void flip(int fd, uint64_t offset, uint8_t bits) {
    uint8_t byte = 0;
    assert_int_equal(pread(fd, &byte, 1, (off_t)offset), 1);
    byte ^= bits;
    assert_int_equal(pwrite(fd, &byte, 1, (off_t)offset), 1);
}
