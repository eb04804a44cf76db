#include "unit.h"

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"
#include "capsule/libpath.h"

static const char *joined(struct arena *a, string_vec parts) {
    const char *text = "";
    VEC_FOR (part, &parts)
        text = arena_printf(a, "%s[%s]", text, *part);
    return text;
}

static void write_file(const char *path, const char *text) {
    struct err e;
    AUTO_FD int fd = fd_open(AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, 0600, 0);
    assert_succeeds(fd_write_all(fd, text, strlen(text), &e), &e);
}

TEST(an_empty_part_is_the_working_directory) {
    AUTO_ARENA struct arena a = { 0 };
    assert_string_equal(joined(&a, libpath_split(&a, "/a::b;", ":;")), "[/a][.][b][.]");
    assert_int_equal(libpath_split(&a, "", ":").len, 0);
    assert_int_equal(libpath_split(&a, NULL, ":").len, 0);
}

TEST(origin_is_replaced_only_as_a_whole_word) {
    AUTO_ARENA struct arena a = { 0 };
    assert_string_equal(libpath_expand(&a, "$ORIGIN/../${ORIGIN}x/$ORIGINAL", "/o"), "/o/..//ox/$ORIGINAL");
}

TEST(includes_are_read_in_order_and_a_loop_ends) {
    AUTO_ARENA struct arena a = { 0 };
    char folder[] = "/tmp/ambit-libpath-XXXXXX";
    assert_non_null(mkdtemp(folder));
    const char *top = path_join(&a, folder, "top");
    write_file(top, "/first # comment\n\ninclude  *.conf absent/*.conf\n /last one \r\n");
    write_file(path_join(&a, folder, "b.conf"), "/b");
    write_file(path_join(&a, folder, "a.conf"), "# /off\n/a\n");
    write_file(path_join(&a, folder, "c.old"), "/c\n");
    string_vec folders = { 0 };
    struct err e;
    assert_succeeds(libpath_system(&a, top, &folders, &e), &e);
    assert_string_equal(joined(&a, folders),
                        "[/first][/a][/b][/last one][/lib64][/usr/lib64][/lib][/usr/lib]");

    write_file(top, "include top\n");
    assert_fails(libpath_system(&a, top, &folders, &e), &e, "includes itself");
    assert_succeeds(dir_remove(AT_FDCWD, folder, &e), &e);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_empty_part_is_the_working_directory),
        cmocka_unit_test(origin_is_replaced_only_as_a_whole_word),
        cmocka_unit_test(includes_are_read_in_order_and_a_loop_ends),
    };
    return cmocka_run_group_tests_name("libpath", tests, NULL, NULL);
}
