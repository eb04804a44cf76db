/* Archives whose hashes are right but whose form is wrong, written without the packer's checks. */
#include "scratch_capsule.h"

#include <sys/mman.h>

#include "capsule/capsule.h"
#include "capsule/index.h"
#include "capsule/output.h"
#include "capsule/writer.h"

#define FILE_ROW(path, text)                                                                                 \
    { path, S_IFREG | 0644, .bytes = (text), .size = sizeof(text) - 1 }
#define PROGRAM_ROW(path)                                                                                    \
    { path, S_IFREG | 0755, .bytes = "x", .size = 1 }
#define LINK_ROW(path, text)                                                                                 \
    { path, S_IFLNK | 0777, .bytes = (text), .size = sizeof(text) - 1 }
#define INDEX_ROW(records) FILE_ROW(INDEX_PATH, "ambit-index 1\0" records "\0")
#define GOOD FILE_ROW(MANIFEST_FILE, MANIFEST)
#define RUNS(cmd) FILE_ROW(MANIFEST_FILE, MANIFEST_FOR(cmd))
#define RUNS_WITH(cmd, rule) FILE_ROW(MANIFEST_FILE, MANIFEST_FOR(cmd) "[authority]\nallow = ['" rule "']")
#define ROWS(...) ((const struct payload_item[]){ __VA_ARGS__, { 0 } })

static int forge(const struct payload_item *rows, bool compress) {
    size_t count = 0;
    while (rows[count].path)
        count++;
    int fd = memfd_create("forged", MFD_CLOEXEC);
    AUTO_WRITER struct writer w = { 0 };
    writer_init(&w, fd, count, compress);
    for (; rows->path; rows++) {
        assert_succeeds(writer_begin(&w, rows->size, &e), &e);
        assert_succeeds(writer_add(&w, rows->bytes, rows->size, &e), &e);
        assert_succeeds(writer_end(&w, rows->path, rows->mode, &e), &e);
    }
    assert_succeeds(writer_finish(&w, NULL, &e), &e);
    return fd;
}

/* Writes over part of a table of two rows, and corrects its hash. */
static void edit_table(int fd, size_t offset, uint64_t value, size_t len) {
    uint8_t table[2 * PKGAR_ROW_BYTES];
    assert_succeeds(fd_read_at(fd, table, sizeof table, PKGAR_HEADER_BYTES, &e), &e);
    pkgar_put(table + offset, len, value);
    struct digest hash = digest_of(table, sizeof table);
    assert_succeeds(output_write_at(fd, table, sizeof table, PKGAR_HEADER_BYTES, &e), &e);
    assert_succeeds(output_write_at(fd, &hash, sizeof hash, offsetof(struct pkgar_header, table_hash), &e),
                    &e);
}
#define SECOND(field) (PKGAR_ROW_BYTES + offsetof(struct pkgar_row, field))

/* Unpacks into "out". `refusal` is part of the message, or NULL for success. */
static void expect(int fd, const struct capsule_limits *limits, const char *refusal) {
    assert_succeeds(dir_remove(AT_FDCWD, "out", &e), &e);
    AUTO_FD int out = dir_ensure(AT_FDCWD, "out", 0700, &e);
    struct verify_options options = { limits, .accept_foreign = true,
                                      .unpack_to = &(struct destination){ .fd = out } };
    const struct capsule *capsule = NULL;
    int result = capsule_verify(&arena, fd, &options, &capsule, &e);
    if (refusal) {
        assert_fails(result, &e, refusal);
        assert_int_equal(count_names("out"), 0);
    } else {
        assert_succeeds(result, &e);
    }
    assert_int_equal(count_names("."), 1);
}

static void expect_rows(const struct payload_item *rows, const char *refusal) {
    AUTO_FD int fd = forge(rows, false);
    expect(fd, NULL, refusal);
}

TEST(paths_cannot_escape) {
    static const char *const paths[] = { "../x", "a/../../x", "/x", "a//b", "./a", "a/", "", "..", "." };
    for (size_t i = 0; i < COUNT(paths); i++) {
        expect_rows(ROWS(GOOD, FILE_ROW(paths[i], "x")), "layout: unsafe path");
        expect_rows(ROWS(FILE_ROW(paths[i], "x")), "layout: unsafe path");
    }
    expect_rows(ROWS(GOOD, INDEX_ROW("folder ../x")), "layout: unsafe path");
}

TEST(names_cannot_clash) {
    expect_rows(ROWS(GOOD, FILE_ROW("a", "1"), FILE_ROW("b", ""), FILE_ROW("a", "2")), "duplicate path 'a'");
    expect_rows(ROWS(GOOD, GOOD), "duplicate path 'ambit.toml'");
    expect_rows(ROWS(GOOD, FILE_ROW("a", ""), INDEX_ROW("folder a")), "duplicate path 'a'");
    expect_rows(ROWS(GOOD, INDEX_ROW("folder a"), INDEX_ROW("folder b")), "reserved");
    expect_rows(ROWS(FILE_ROW("a/b", "1"), FILE_ROW("a.b", ""), FILE_ROW("a", "2")),
                "also the folder of 'a/b'");
    expect_rows(ROWS(GOOD, LINK_ROW("a", ".."), FILE_ROW("a/x", "x")), "also the folder of 'a/x'");
    expect_rows(ROWS(GOOD, LINK_ROW("a", ".."), INDEX_ROW("folder a/x")), "also the folder of 'a/x'");
}

TEST(rows_and_the_index_must_be_well_formed) {
    expect_rows(ROWS(GOOD, { "fifo", S_IFIFO | 0644, .bytes = "" }), "neither a file nor a link");
    expect_rows(ROWS(GOOD, LINK_ROW("a", "")), "empty or holds a NUL");
    expect_rows(ROWS(GOOD, LINK_ROW("a", "b\0c")), "empty or holds a NUL");
    expect_rows(ROWS(LINK_ROW(MANIFEST_FILE, "a"), FILE_ROW("a", MANIFEST)),
                "manifest: ambit.toml is not a regular");
    expect_rows(ROWS(FILE_ROW(MANIFEST_FILE, "[capsule")), "manifest: ambit.toml:1:");
    expect_rows(ROWS(GOOD, FILE_ROW(INDEX_PATH, "")), "not in a known format");
    expect_rows(ROWS(GOOD, INDEX_ROW("owner root")), "unknown or repeated record");
    expect_rows(ROWS(GOOD, FILE_ROW(".ambit/long/0", ""), INDEX_ROW("long short")), "is not long");
    expect_rows(ROWS(GOOD, FILE_ROW(".ambit/long/0", "")), "reserved");
    expect_rows(ROWS(GOOD, FILE_ROW(".ambit/lib/libc.so", "")), NULL);

    AUTO_FD int padded = forge(ROWS(GOOD, FILE_ROW("a", "x")), false);
    edit_table(padded, SECOND(path) + 9, 'x', 1);
    expect(padded, NULL, "not padded with zeros");
    AUTO_FD int unsealed = forge(ROWS(GOOD), true);
    expect(unsealed, NULL, "to cover its stored bytes");
}

static void expect_moved(const struct payload_item *rows, uint64_t offset, const char *refusal) {
    AUTO_FD int fd = forge(rows, false);
    edit_table(fd, SECOND(offset), offset, 8);
    if (offset == rows[0].size + 1)
        assert_int_equal(ftruncate(fd, (off_t)size_of(fd) + 1), 0);
    expect(fd, NULL, refusal);
}

TEST(only_foreign_packages_may_have_gaps) {
    expect_moved(ROWS(GOOD, FILE_ROW("b", "\0")), sizeof MANIFEST, "gap before 'b'");
    expect_moved(ROWS(FILE_ROW("a", "\0"), FILE_ROW("b", "\0")), 2, NULL);
    expect_moved(ROWS(FILE_ROW("a", "\0"), FILE_ROW("b", "\0")), 0, "overlaps");
    expect_moved(ROWS(GOOD, FILE_ROW("b", "xy")), UINT64_MAX, "past the end");
}

TEST(bombs_are_refused) {
    struct payload_item zeros = { "zeros", S_IFREG | 0644, .bytes = arena_alloc(&arena, MIB, 1),
                                  .size = MIB };
    AUTO_FD int fd = forge(ROWS(zeros), true);
    expect(fd, NULL, NULL);
    static const struct {
        uint64_t declared;
        const char *refusal;
    } cases[] = {
        { 8 * GIB + 1, "limits: 'zeros' is 8589934593 bytes" },
        { UINT64_MAX, "limits: 'zeros' is" },
        { 10, "limits: 'zeros' expands past" },
        { MIB + 1, "file hash: 'zeros' has damaged" },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        uint8_t length[PKGAR_LENGTH_BYTES];
        PKGAR_PUT(length, cases[i].declared);
        assert_succeeds(output_write_at(fd, length, sizeof length, PKGAR_HEADER_BYTES + PKGAR_ROW_BYTES, &e),
                        &e);
        expect(fd, NULL, cases[i].refusal);
    }
    flip(fd, offsetof(struct pkgar_header, row_count) + 3, 0x80);
    expect(fd, NULL, "entries are over the limit of 250000");
}

TEST(each_limit_can_be_lowered) {
    enum { TEXT = sizeof MANIFEST - 1 };
    AUTO_FD int fd = forge(ROWS(GOOD, FILE_ROW("a/b/c/d", "12345")), false);
    expect(fd, &(struct capsule_limits){ TEXT, 3, 5, TEXT + 5, 4 }, NULL);
    expect(fd, &(struct capsule_limits){ TEXT - 1, 3, 5, TEXT + 5, 4 }, "for a manifest");
    expect(fd, &(struct capsule_limits){ TEXT, 2, 5, TEXT + 5, 4 }, "3 folders are over");
    expect(fd, &(struct capsule_limits){ TEXT, 1, 5, TEXT + 5, 4 }, "2 entries are over");
    expect(fd, &(struct capsule_limits){ TEXT, 3, 4, TEXT + 5, 4 }, "for one file");
    expect(fd, &(struct capsule_limits){ TEXT, 3, 5, TEXT + 4, 4 }, "unpacked are over");
    expect(fd, &(struct capsule_limits){ TEXT, 3, 5, TEXT + 5, 3 }, "3 path components");
}

TEST(dangerous_modes_are_dropped) {
    umask(0);
    expect_rows(ROWS(GOOD, { "a", S_IFREG | 07777, .bytes = "" }), NULL);
    umask(022);
    struct stat st;
    assert_int_equal(stat("out/a", &st), 0);
    assert_int_equal(st.st_mode, S_IFREG | 0755);
}

TEST(the_entry_point_is_followed_through_links) {
    expect_rows(ROWS(RUNS("/app/x"), PROGRAM_ROW("x")), NULL);
    expect_rows(ROWS(RUNS("/app/a/x"), LINK_ROW("a", "b/c"), LINK_ROW("b/c/x", "../y"), PROGRAM_ROW("b/y")),
                NULL);
    expect_rows(ROWS(RUNS("/app/x"), LINK_ROW("x", "/app/y"), PROGRAM_ROW("y")), NULL);
    expect_rows(ROWS(RUNS("/app/x")), "entry point: entry.cmd '/app/x': the payload has no 'x'");
    expect_rows(ROWS(RUNS("/app/x/y"), PROGRAM_ROW("x")), "has no 'x/y'");
    expect_rows(ROWS(RUNS("/app/x"), FILE_ROW("x", "")), "not executable");
    expect_rows(ROWS(RUNS("/app/x"), PROGRAM_ROW("x/y")), "is a folder");
    expect_rows(ROWS(RUNS("/app/x"), LINK_ROW("x", "y"), LINK_ROW("y", "x")), "too many links");
}

TEST(an_entry_point_outside_needs_a_rule) {
    expect_rows(ROWS(RUNS("/usr/bin/true")), "no rule makes it visible");
    expect_rows(ROWS(RUNS("/app/x"), LINK_ROW("x", "../bin/sh")), "'/bin/sh' is outside");
    expect_rows(ROWS(RUNS_WITH("/app/x", "system use runtime"), LINK_ROW("x", "/bin/sh")), NULL);
    expect_rows(ROWS(RUNS_WITH("/opt/x", "system use runtime")), "no rule makes it visible");
    expect_rows(ROWS(RUNS_WITH("/opt/x", "file read /opt/**")), NULL);
    expect_rows(ROWS(RUNS_WITH("/opt/x", "process spawn /opt/x")), NULL);
    expect_rows(ROWS(RUNS_WITH("/opt/x", "process spawn /opt/**")), "no rule makes it visible");
    expect_rows(ROWS(RUNS_WITH("/opt/x", "file read /opt/** at=/tools")), "no rule makes it visible");
    expect_rows(ROWS(RUNS_WITH("/tools/x", "file read /opt/** at=/tools")), NULL);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(paths_cannot_escape),
        SCRATCH_TEST(names_cannot_clash),
        SCRATCH_TEST(rows_and_the_index_must_be_well_formed),
        SCRATCH_TEST(only_foreign_packages_may_have_gaps),
        SCRATCH_TEST(bombs_are_refused),
        SCRATCH_TEST(each_limit_can_be_lowered),
        SCRATCH_TEST(dangerous_modes_are_dropped),
        SCRATCH_TEST(the_entry_point_is_followed_through_links),
        SCRATCH_TEST(an_entry_point_outside_needs_a_rule),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
