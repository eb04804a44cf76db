/* The TOML 1.0.0 cases of toml-test: each valid file equals its JSON twin, and each invalid one is refused.
 */
#include <glob.h>
#include <math.h>
#include <stdio.h>

#include "base/fd.h"
#include "base/json.h"
#include "base/text.h"
#include "toml/toml.h"
#include "unit.h"

static const char *const type_tags[] = {
    [TOML_STRING] = "string",         [TOML_INTEGER] = "integer",
    [TOML_FLOAT] = "float",           [TOML_BOOL] = "bool",
    [TOML_DATETIME] = "datetime",     [TOML_LOCAL_DATETIME] = "datetime-local",
    [TOML_LOCAL_DATE] = "date-local", [TOML_LOCAL_TIME] = "time-local",
};

/* The suite pads fractions of a second with zeros. */
static const char *trim_fraction(struct arena *a, const char *time) {
    const char *dot = strchr(time, '.');
    if (!dot)
        return time;
    const char *rest = dot + 1 + strspn(dot + 1, "0123456789");
    const char *end = rest;
    while (end[-1] == '0')
        end--;
    return arena_printf(a, "%.*s%s", (int)(end - time), time, rest);
}

static bool same_float(double a, double b) {
    return isnan(a) ? isnan(b) : a == b && !signbit(a) == !signbit(b);
}

static bool same_scalar(const struct toml_value *value, const json_t *expected) {
    AUTO_ARENA struct arena a = { 0 };
    const char *tag = json_string_value(json_object_get(expected, "type"));
    const json_t *content = json_object_get(expected, "value");
    const char *text = json_string_value(content);
    if (!tag || !text || !text_equal(tag, type_tags[value->type]))
        return false;
    switch (value->type) {
    case TOML_STRING:
        return value->string.len == json_string_length(content) &&
               memcmp(value->string.text, text, value->string.len) == 0;
    case TOML_INTEGER:
        return text_equal(arena_printf(&a, "%lld", (long long)value->integer), text);
    case TOML_FLOAT:
        return same_float(value->real, strtod(text, NULL));
    case TOML_BOOL:
        return text_equal(value->boolean ? "true" : "false", text);
    default:
        return text_equal(trim_fraction(&a, value->string.text), trim_fraction(&a, text));
    }
}

/* jansson cannot load a key with a NUL, so on both sides that character becomes U+2400. */
static const json_t *member(const json_t *object, struct toml_string key) {
    AUTO_BUF struct buf name = { 0 };
    for (size_t i = 0; i < key.len; i++)
        buf_add(&name, key.text[i] ? &key.text[i] : "\u2400", key.text[i] ? 1 : 3);
    return json_object_get(object, buf_text(&name));
}

static json_t *load_expected(const char *path) {
    AUTO_BUF struct buf text = { 0 };
    struct err e;
    assert_succeeds(fd_read_file(AT_FDCWD, path, MIB, &text, &e), &e);
    json_error_t error;
    json_t *json = json_loads(text.data, JSON_ALLOW_NUL, &error);
    if (json || json_error_code(&error) != json_error_null_byte_in_key)
        return json;
    for (char *at = strstr(text.data, "\\u0000"); at; at = strstr(at, "\\u0000")) {
        if (at[-1] != '\\') {
            at[2] = '2';
            at[3] = '4';
        }
        at++;
    }
    return json_loads(text.data, 0, &error);
}

static bool same(const struct toml_value *value, const json_t *expected) {
    bool is_array = value->type == TOML_ARRAY;
    if (!is_array && value->type != TOML_TABLE)
        return same_scalar(value, expected);
    if (is_array ? !json_is_array(expected) : !json_is_object(expected))
        return false;
    for (size_t i = 0; i < value->children.len; i++) {
        const struct toml_value *child = value->children.items[i];
        if (!same(child, is_array ? json_array_get(expected, i) : member(expected, child->key)))
            return false;
    }
    return value->children.len == (is_array ? json_array_size(expected) : json_object_size(expected));
}

static bool passes(const char *path, bool valid) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_BUF struct buf bytes = { 0 };
    struct err e;
    const struct toml_value *root = NULL;
    assert_succeeds(fd_read_file(AT_FDCWD, path, MIB, &bytes, &e), &e);
    if (toml_parse(&a, "case", bytes.data, bytes.len, &root, &e) < 0)
        return !valid && text_after(e.msg, "case:");
    if (!valid)
        return false;
    AUTO_JSON json_t *expected = load_expected(arena_printf(&a, "%.*sjson", (int)strlen(path) - 4, path));
    return same(root, expected);
}

static void run_cases(bool valid, size_t count) {
    const char *data = getenv("AMBIT_TEST_DATA");
    char pattern[4096];
    glob_t found = { 0 };
    for (int nested = 0; nested < 2; nested++) {
        (void)snprintf(pattern, sizeof pattern, "%s/toml-test/%s/%s*.toml", data ? data : "../../shared/data",
                       valid ? "valid" : "invalid", nested ? "*/" : "");
        (void)glob(pattern, nested ? GLOB_APPEND : 0, NULL, &found);
    }
    size_t total = found.gl_pathc;
    size_t passed = 0;
    for (size_t i = 0; i < total; i++) {
        if (passes(found.gl_pathv[i], valid))
            passed++;
        else
            print_error("wrong verdict on %s\n", found.gl_pathv[i]);
    }
    globfree(&found);
    if (total == 0) {
        print_message("no outside test data: set AMBIT_TEST_DATA\n");
        skip();
    }
    assert_int_equal(passed, total);
    assert_int_equal(total, count);
}

TEST(valid_files_equal_their_json) {
    run_cases(true, 210);
}

TEST(invalid_files_are_refused) {
    run_cases(false, 499);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(valid_files_equal_their_json),
        cmocka_unit_test(invalid_files_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
