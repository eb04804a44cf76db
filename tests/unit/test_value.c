#include "unit.h"

#include "base/text.h"
#include "policy/value.h"

TEST(names) {
    struct name name;
    struct err e;
    assert_succeeds(name_parse("a0._-", &name, &e), &e);
    assert_string_equal(name.text, "a0._-");
    static const char *const bad[] = { "", "A", "0a", ".a", "-a", "a/b", "a b", "é" };
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_fails(name_parse(bad[i], &name, &e), &e, "not a valid name");

    char longest[66] = "";
    memset(longest, 'a', 64);
    assert_succeeds(name_parse(longest, &name, &e), &e);
    longest[64] = 'a';
    assert_fails(name_parse(longest, &name, &e), &e, "longer than 64");
}

static int order(const char *a, const char *b) {
    struct version left;
    struct version right;
    struct err e;
    assert_succeeds(version_parse(a, &left, &e), &e);
    assert_succeeds(version_parse(b, &right, &e), &e);
    int result = version_compare(&left, &right);
    return (result > 0) - (result < 0);
}

TEST(versions) {
    static const char *const rising[] = { "0.9.0",
                                          "0.10.0",
                                          "1.0.0-2",
                                          "1.0.0-11",
                                          "1.0.0-1a",
                                          "1.0.0-alpha",
                                          "1.0.0-alpha.1",
                                          "1.0.0-alpha.beta",
                                          "1.0.0-alphabet",
                                          "1.0.0-rc.1+x",
                                          "1.0.0",
                                          "1.0.1-0",
                                          "99999999999999999999999.0.0" };
    for (size_t i = 0; i < COUNT(rising); i++)
        for (size_t j = 0; j < COUNT(rising); j++)
            assert_int_equal(order(rising[i], rising[j]), (i > j) - (i < j));
    assert_int_equal(order("1.0.0+001.a-b", "1.0.0"), 0);

    static const char *const bad[] = { "",       "1",        "1.0",    "1.0.0.0",    "v1.0.0",    "01.0.0",
                                       "1.0.0-", "1.0.0-01", "1.0.0+", "1.0.0-a..b", "1.0.0-a/b", "1.0.0 " };
    struct version version;
    struct err e;
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_fails(version_parse(bad[i], &version, &e), &e, "not a valid version");
}

TEST(paths) {
    AUTO_ARENA struct arena a = { 0 };
    struct guest_path guest;
    struct payload_path payload;
    struct err e;
    assert_succeeds(guest_path_parse(&a, "//app/./..x/", &guest, &e), &e);
    assert_string_equal(guest.text, "/app/..x");
    assert_fails(guest_path_parse(&a, "app", &guest, &e), &e, "absolute");
    assert_fails(guest_path_parse(&a, "/app/..", &guest, &e), &e, "'..'");
    assert_fails(guest_path_parse(&a, "/a\n", &guest, &e), &e, "control");

    assert_succeeds(payload_path_parse("bin/..a", &payload, &e), &e);
    static const char *const bad[] = { "", "/a", "a/", "a//b", "./a", "a/.", "..", "a/../b" };
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_int_equal(payload_path_parse(bad[i], &payload, &e), -1);

    const char *deep = "a";
    for (int i = 1; i < 256; i++)
        deep = arena_printf(&a, "%s/a", deep);
    assert_succeeds(payload_path_parse(deep, &payload, &e), &e);
    assert_fails(payload_path_parse(arena_printf(&a, "%s/a", deep), &payload, &e), &e, "256 components");
}

TEST(quantities) {
    static const struct {
        int (*parse)(const char *, uint64_t *, struct err *);
        const char *text;
        uint64_t value;
        const char *error;
    } cases[] = {
        { size_parse, "1", 1, NULL },
        { size_parse, "64MiB", 64 * MIB, NULL },
        { size_parse, "64 MB", 64000000, NULL },
        { size_parse, "1.5g", 1536 * MIB, NULL },
        { size_parse, "0.1KB", 100, NULL },
        { size_parse, "0", 0, "more than zero" },
        { size_parse, "1.5", 0, "not a size" },
        { size_parse, "-1", 0, "not a size" },
        { size_parse, "1.M", 0, "not a size" },
        { size_parse, "010", 0, "not a size" },
        { size_parse, "", 0, "not a size" },
        { size_parse, "16777216TiB", 0, "too large" },
        { size_parse, "18446744073709551617", 0, "too large" },
        { duration_parse, "30", 30000, NULL },
        { duration_parse, "0.25", 250, NULL },
        { duration_parse, "500ms", 500, NULL },
        { duration_parse, "1.5h", 5400000, NULL },
        { duration_parse, "0.0001s", 0, "more than zero" },
        { duration_parse, "1M", 0, "not a duration" },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        uint64_t value = 0;
        struct err e;
        if (cases[i].error)
            assert_fails(cases[i].parse(cases[i].text, &value, &e), &e, cases[i].error);
        else
            assert_succeeds(cases[i].parse(cases[i].text, &value, &e), &e);
        assert_int_equal(value, cases[i].value);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names),
        cmocka_unit_test(versions),
        cmocka_unit_test(paths),
        cmocka_unit_test(quantities),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
