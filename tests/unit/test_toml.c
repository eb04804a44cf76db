/* What toml-test does not cover: positions, limits, speed, and what the errors say. */
#include <time.h>

#include "base/text.h"
#include "toml/schema.h"
#include "unit.h"

#define BYTES(literal) literal, sizeof(literal) - 1

static const struct toml_value *parse(struct arena *a, const char *text) {
    const struct toml_value *root = NULL;
    struct err e;
    assert_succeeds(toml_parse(a, "t", text, strlen(text), &root, &e), &e);
    return root;
}

static void assert_place(struct toml_place place, uint32_t line, uint32_t column) {
    assert_int_equal(place.line, line);
    assert_int_equal(place.column, column);
}

TEST(positions_count_characters_whatever_the_line_ends) {
    const char *const twins[] = {
        "a = 1\n[t]\n  \"é\" = ['''\nü\n''', 'é', 2]\n",
        "\xef\xbb\xbf"
        "a = 1\r\n[t]\r\n  \"é\" = ['''\r\nü\r\n''', 'é', 2]",
    };
    for (size_t i = 0; i < COUNT(twins); i++) {
        AUTO_ARENA struct arena a = { 0 };
        const struct toml_value *root = parse(&a, twins[i]);
        const struct toml_value *array = toml_get(toml_get(root, "t"), "é");
        assert_place(toml_get(root, "a")->place, 1, 5);
        assert_place(toml_get(root, "t")->key_place, 2, 2);
        assert_place(array->key_place, 3, 3);
        assert_place(array->place, 3, 9);
        assert_place(array->children.items[2]->place, 5, 11);
        assert_string_equal(array->children.items[0]->string.text, "ü\n");
        assert_string_equal(toml_name(&a, array->children.items[0]), "t.é");
    }
}

static const struct mistake {
    const char *bytes;
    size_t len;
    const char *cause, *remedy;
} mistakes[] = {
    { BYTES("\xff\xfe#\0\n\0"), "t:1:1: the file is UTF-16LE", "save it as UTF-8" },
    { BYTES("\xfe\xff\0#\0\n"), "UTF-16BE", "iconv -f UTF-16BE" },
    { BYTES("#\0\n\0"), "UTF-16LE", "UTF-8" },
    { BYTES("\0#\0\n"), "UTF-16BE", "UTF-8" },
    { BYTES("\xff\xfe\0\0#\0\0\0"), "UTF-32LE", "UTF-8" },
    { BYTES("\0\0\xfe\xff\0\0\0#"), "UTF-32BE", "UTF-8" },
    { BYTES("#\0\0\0"), "UTF-32LE", "UTF-8" },
    { BYTES("\0\0\0#"), "UTF-32BE", "UTF-8" },
    { BYTES("a = 1\nb\0 \0"), "t:2:2: a NUL byte", "UTF-8" },
    { BYTES("\na = 'caf\xe9'"), "t:2:9: byte 0xE9 is not UTF-8", "WINDOWS-1252" },
    { BYTES("a = 1\rb = 2\r"), "t:1:6: a carriage return", "LF or CRLF" },
    { BYTES("a = 1\n\x1a"), "t:2:1: a DOS end-of-file mark", "delete it" },
    { BYTES("a = 1\n\ufeffb = 2"), "t:2:1: expected a key", "byte-order mark" },
    { BYTES("a = \u201cx\u201d"), "t:1:5: a: ", "U+201C is a curly quote" },
    { BYTES("a = \"x\u201d"), "t:1:5: this string has no closing quote", "curly quote" },
    { BYTES("a\u00a0= 1"), "t:1:2: expected '='", "non-breaking space" },
    { BYTES("a = \u22121"), "is not a TOML value", "minus" },
    { BYTES("[t]\na = 1.2.0 # x"), "t:2:5: t.a: '1.2.0' is not", "quotes: \"1.2.0\"" },
    { BYTES("a = 64 MiB"), "'64 MiB' is not", "quotes: \"64 MiB\"" },
    { BYTES("a = [file read /x]"), "t:1:6: a: ", "quotes: \"file read /x\"" },
    { BYTES("a = True"), "'True'", "lower case" },
    { BYTES("a = .5"), "'.5'", "0.5" },
    { BYTES("a = 0,5"), "t:1:6: ", "no commas" },
    { BYTES("a = 9223372036854775808"), "t:1:5: a: the number is too large", "" },
    { BYTES("a = 1e999"), "too large", "" },
    { BYTES("a = 2023-02-29"), "not a valid date", "quotes" },
    { BYTES("a = \"C:\\Users\""), "t:1:8: ", "forward slashes" },
    { BYTES("a = \"bin\\app\""), "unknown escape '\\a'", "forward slashes" },
    { BYTES("a = \"C:\\\""), "no closing quote", "forward slashes" },
    { BYTES("a = \"say \"hi\"\""), "t:1:11: ", "ended the string early" },
    { BYTES("a: 1"), "expected '='", "not ':'" },
    { BYTES("// note"), "expected a key", "'#'" },
    { BYTES("a = [\n'x'\n'y']"), "t:3:1: expected ',' or ']'", "line 1 needs commas" },
    { BYTES("a = {\nb = 1}"), "t:1:6: ", "one line" },
    { BYTES("[t]\n[u]\n[t]"), "t:3:2: 't' is already defined, as a table on line 1", "merge" },
};

TEST(mistakes_get_a_cause_and_a_remedy) {
    for (const struct mistake *m = mistakes; m < mistakes + COUNT(mistakes); m++) {
        AUTO_ARENA struct arena a = { 0 };
        const struct toml_value *root = NULL;
        struct err e;
        assert_fails(toml_parse(&a, "t", m->bytes, m->len, &root, &e), &e, m->cause);
        assert_contains(e.hint, m->remedy);
        assert_null(root);
    }
}

static void repeat(struct buf *text, const char *part, size_t count) {
    while (count-- > 0)
        buf_puts(text, part);
}

TEST(nesting_stops_at_the_limit_however_it_is_written) {
    static const struct {
        const char *start, *open, *middle, *close;
        size_t given; /* levels in the other parts */
    } forms[] = {
        { "a = ", "[", "", "]", 0 }, { "a = ", "{a = ", "1", "}", 0 }, { "", "a.", "a = 1", "", 0 },
        { "[", "a.", "a]", "", 1 },  { "[[", "a.", "a]]", "", 2 },
    };
    static const size_t depths[] = { TOML_MAX_DEPTH, TOML_MAX_DEPTH + 1, 100000 };
    for (size_t i = 0; i < COUNT(forms); i++) {
        for (size_t j = 0; j < COUNT(depths); j++) {
            AUTO_ARENA struct arena a = { 0 };
            AUTO_BUF struct buf text = { 0 };
            const struct toml_value *root = NULL;
            struct err e;
            buf_puts(&text, forms[i].start);
            repeat(&text, forms[i].open, depths[j] - forms[i].given);
            buf_puts(&text, forms[i].middle);
            repeat(&text, forms[i].close, depths[j] - forms[i].given);
            if (depths[j] > TOML_MAX_DEPTH)
                assert_fails(toml_parse(&a, "t", text.data, text.len, &root, &e), &e, "limit of 64");
            else
                parse(&a, text.data);
        }
    }
}

/* Each takes a fraction of a second under sanitizers; anything quadratic would take minutes. */
TEST(a_mebibyte_of_any_shape_is_quick) {
    static const struct {
        const char *start, *before, *after, *end; /* a counter goes between the middle two */
    } shapes[] = {
        { "", "k", "=1\n", "" },         { "", "[t", "]\n", "" },     { "", "[[t]]\n#", "\n", "" },
        { "a={", "k", "=1,", "z=1}" },   { "a=[", "", ",", "]" },     { "a=[", "'", "',", "]" },
        { "a=\"", "\\u00e9", "", "\"" }, { "", "a.b.k", "=1\n", "" },
    };
    for (size_t i = 0; i < COUNT(shapes); i++) {
        AUTO_ARENA struct arena a = { 0 };
        AUTO_BUF struct buf text = { 0 };
        buf_puts(&text, shapes[i].start);
        for (size_t n = 0; text.len < MIB; n++)
            buf_printf(&text, "%s%zu%s", shapes[i].before, n, shapes[i].after);
        buf_puts(&text, shapes[i].end);
        clock_t start = clock();
        parse(&a, text.data);
        assert_true(clock() - start < 3 * CLOCKS_PER_SEC);
    }
}

TEST(large_tables_find_every_key_and_every_duplicate) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_BUF struct buf text = { 0 };
    for (int n = 0; n < 150; n++) {
        buf_printf(&text, "k%d = %d\n", n, n);
        const struct toml_value *root = parse(&a, text.data);
        for (int i = 0; i <= n; i++)
            assert_int_equal(toml_get(root, arena_printf(&a, "k%d", i))->integer, i);
        assert_null(toml_get(root, "k"));
        const char *twice = arena_printf(&a, "%sk%d = 0", text.data, n / 2);
        struct err e;
        assert_fails(toml_parse(&a, "t", twice, strlen(twice), &root, &e), &e, "already defined");
    }
}

/* Each copy has its exact size, so that a sanitizer sees any read past the end. */
TEST(every_prefix_parses_or_gets_a_position) {
    static const char text[] = "a.'b' = [1_0, 0x1f, -1.5e3, true, {c = \"\\u00e9\\n\"}] # é\r\n"
                               "[[t . u]]\nd = 1979-05-27 07:32:00.5-07:00\ne = \"\"\"x\\\n y\"\"\"\"\n";
    for (size_t len = 0; len < sizeof text; len++) {
        AUTO_ARENA struct arena a = { 0 };
        AUTO_FREE char *copy = memcpy(mem_alloc(len, 1), text, len);
        const struct toml_value *root = NULL;
        struct err e;
        if (toml_parse(&a, "t", copy, len, &root, &e) < 0)
            assert_true(text_after(e.msg, "t:") && len < sizeof text - 1);
    }
}

static const struct schema_field service_fields[] = {
    { "capsule", SCHEMA_STRING, .required = true },
    { "restart", .kind = SCHEMA_STRING },
    { 0 },
};
static const struct schema_field services[] = { { SCHEMA_ANY_KEY, SCHEMA_TABLE, .fields = service_fields },
                                                { 0 } };
static const struct schema_field top_fields[] = {
    { "service", SCHEMA_TABLE, .fields = services },
    { "job", SCHEMA_TABLES, .fields = service_fields },
    { 0 },
};

TEST(schemas_cover_chosen_names_and_arrays_of_tables) {
    static const char *const refused[][2] = {
        { "[service.web]\ncapsul = 'x'",
          "t:2:1: unknown key 'capsul' in [service.web]; did you mean 'capsule'?" },
        { "[service.web]", "t:1:10: service.web.capsule is missing" },
        { "restart = 'never'", "it belongs in [service.NAME]" },
        { "[[job]]\ncapsule = 'x'\n[[job]]", "t:3:3: job.capsule is missing" },
        { "job = [1]", "t:1:8: job: expected an array of tables, found an integer in it" },
        { "[service.\"a\\u0000b\"]", "t:1:10: a key cannot contain NUL" },
    };
    AUTO_ARENA struct arena a = { 0 };
    struct err e;
    for (size_t i = 0; i < COUNT(refused); i++)
        assert_fails(schema_check(parse(&a, refused[i][0]), top_fields, &e), &e, refused[i][1]);
    assert_succeeds(
        schema_check(parse(&a, "service.a.capsule = 'x'\n[[job]]\ncapsule = 'y'"), top_fields, &e), &e);
}

TEST(a_choice_is_one_of_its_words) {
    static const char *const words[] = { "always", "never", NULL };
    AUTO_ARENA struct arena a = { 0 };
    const struct toml_value *root = parse(&a, "a = 'never'\nb = 'often'");
    size_t choice = 0;
    struct err e;
    assert_succeeds(schema_choice(root, "a", words, &choice, &e), &e);
    assert_succeeds(schema_choice(root, "absent", words, &choice, &e), &e);
    assert_fails(schema_choice(root, "b", words, &choice, &e), &e,
                 "t:2:5: b: 'often' is not one of \"always\", ");
    assert_int_equal(choice, 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(positions_count_characters_whatever_the_line_ends),
        cmocka_unit_test(mistakes_get_a_cause_and_a_remedy),
        cmocka_unit_test(nesting_stops_at_the_limit_however_it_is_written),
        cmocka_unit_test(a_mebibyte_of_any_shape_is_quick),
        cmocka_unit_test(large_tables_find_every_key_and_every_duplicate),
        cmocka_unit_test(every_prefix_parses_or_gets_a_position),
        cmocka_unit_test(schemas_cover_chosen_names_and_arrays_of_tables),
        cmocka_unit_test(a_choice_is_one_of_its_words),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
