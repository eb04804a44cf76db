#include "unit.h"

#include "base/text.h"
#include "learn/merge.h"

#define HEAD "capsule = { name = 'a', version = '1.0.0' }\nentry.cmd = '/bin/true'\n"
#define NEW "  \"env read B\", # why\n"

static int merge(const char *old, const char *rule, struct buf *out, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    struct draft draft = { 0 };
    struct draft_rule item = { .comment = "why" };
    assert_succeeds(rule_parse(&a, rule, NULL, &item.rule, e), e);
    VEC_PUSH(&a, &draft.rules, item);
    return merge_manifest(&a, "ambit.toml", old, strlen(old), &draft, out, e);
}

static void expect(const char *old, const char *rule, const char *wanted) {
    AUTO_BUF struct buf out = { 0 };
    struct err e;
    assert_succeeds(merge(old, rule, &out, &e), &e);
    assert_string_equal(out.data, wanted);
}

static const char *as_on_windows(struct arena *a, const char *text) {
    AUTO_BUF struct buf out = { 0 };
    buf_puts(&out, "\xef\xbb\xbf");
    for (; *text; text++)
        buf_printf(&out, "%s%c", *text == '\n' ? "\r" : "", *text);
    return arena_strdup(a, out.data);
}

TEST(keeps_every_layout) {
    static const char *const cases[][2] = {
        { "", "\n[authority]\nallow = [\n" NEW "]\n" },
        { "# end", "# end\n\n[authority]\nallow = [\n" NEW "]\n" },
        { "[authority] # c", "[authority] # c\nallow = [\n" NEW "]\n" },
        { "[ 'authority' ]\ndeny = []\n", "[ 'authority' ]\nallow = [\n" NEW "]\ndeny = []\n" },
        { "authority.deny = []\n", "authority.allow = [\n" NEW "]\nauthority.deny = []\n" },
        { "authority = {}", "authority = { allow = [\n" NEW "] }" },
        { "authority = { deny = [] }", "authority = { allow = [\n" NEW "], deny = [] }" },
        { "authority.allow = []", "authority.allow = [\n" NEW "]" },
        { "authority = { deny = ['file read /é'], allow = ['env read A'] }",
          "authority = { deny = ['file read /é'], allow = ['env read A', \"env read B\"] }" },
        { "authority.allow = [ '''env read A''', ] # ]",
          "authority.allow = [ '''env read A''', \"env read B\", ] # ]" },
        { "authority.allow = [\n  \"file read \\\"/a ]\\\"\" # c, ]\n  # d\n]",
          "authority.allow = [\n  \"file read \\\"/a ]\\\"\", # c, ]\n  # d\n" NEW "]" },
        { "authority.allow = [\n\t'env read A',\n ]",
          "authority.allow = [\n\t'env read A',\n\t\"env read B\", # why\n ]" },
        { "authority.allow = [\n 'env read A']", "authority.allow = [\n 'env read A',\n \"env read B\"]" },
    };
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(cases); i++) {
        const char *old = arena_printf(&a, HEAD "%s", cases[i][0]);
        const char *wanted = arena_printf(&a, HEAD "%s", cases[i][1]);
        expect(old, "env read B", wanted);
        expect(wanted, "env read B", wanted);
        expect(as_on_windows(&a, old), "env read B", as_on_windows(&a, wanted));
    }
}

TEST(adds_only_what_is_neither_allowed_nor_denied) {
#define DENY "]\nauthority.deny = ['file readwrite /b/c/**', 'tcp connect *:25']\n"
    const char *old = HEAD "authority.allow = ['file read ~/a/**'" DENY;
    assert_int_equal(setenv("HOME", "/home/u", 1), 0);
    expect(old, "file read /home/u/a/b", old);
    expect(old, "file read /b/c/d/**", old);
    expect(old, "tcp connect localhost:25", old);
    expect(old, "file read /b/**", HEAD "authority.allow = ['file read ~/a/**', \"file read /b/**\"" DENY);
    expect(old, "file write \"/a b\"",
           HEAD "authority.allow = ['file read ~/a/**', \"file write \\\"/a b\\\"\"" DENY);
}

TEST(refuses_a_broken_manifest) {
    AUTO_BUF struct buf out = { 0 };
    struct err e;
    assert_fails(merge(HEAD "authority.allow = 1", "env read B", &out, &e), &e, "ambit.toml:3:");
    assert_int_equal(out.len, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keeps_every_layout),
        cmocka_unit_test(adds_only_what_is_neither_allowed_nor_denied),
        cmocka_unit_test(refuses_a_broken_manifest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
