#include "base/text.h"
#include "policy/limits.h"
#include "policy/manifest.h"
#include "unit.h"

#define CAPSULE "[capsule]\nname = 'app'\nversion = '1.0.0'\n"
#define MINIMAL CAPSULE "[entry]\ncmd = '/app/x'\n" /* five lines */

static struct manifest parse(struct arena *a, const char *text) {
    struct manifest m;
    struct err e;
    assert_succeeds(manifest_parse(a, "m", text, strlen(text), &m, &e), &e);
    return m;
}

static void assert_refused(const char *text, const char *cause, const char *remedy) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest m;
    struct err e;
    if (manifest_parse(&a, "m", text, strlen(text), &m, &e) == 0)
        fail_msg("accepted: %.200s", text);
    assert_contains(e.msg, cause);
    assert_contains(e.hint, remedy);
}

TEST(absent_keys_have_defaults) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest m = parse(&a, MINIMAL);
    assert_string_equal(m.description, "");
    assert_string_equal(m.license, "");
    assert_string_equal(m.entry.root.text, "/app");
    assert_string_equal(m.entry.cwd.text, "/app");
    assert_int_equal(m.entry.cwd.anchor, ANCHOR_ROOT);
    assert_int_equal(m.authors.len + m.entry.args.len + m.entry.env.len, 0);
    assert_int_equal(m.authority.allow.len + m.authority.deny.len, 0);
    assert_memory_equal(&m.resources, &(struct resources){ 0 }, sizeof m.resources);
    assert_true(m.update.signed_by_same && m.update.rollback && m.update.confirm_expansion);
    assert_false(m.audit.files || m.audit.standard_output || m.audit.standard_error);
}

TEST(every_key_is_read) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest m =
        parse(&a, "format = 1\n" CAPSULE "description = 'd'\nauthors = ['a', 'b']\nlicense = 'MIT'\n"
                  "[entry]\ncmd = '/usr/bin/env'\nargs = ['-u', '']\nroot = '/opt/app/'\n"
                  "env = { B = 'x=y', _a1 = '' }\n"
                  "[authority]\nallow = ['system use runtime', 'file read /srv/**']\n"
                  "deny = ['file read /srv/key']\n"
                  "[resources]\nmemory = '64MiB'\nprocesses = 16\nopen_files = 256\n"
                  "cpu = 0.29\ntimeout = '30s'\n");
    assert_string_equal(m.name.text, "app");
    assert_string_equal(m.version.text, "1.0.0");
    assert_string_equal(m.description, "d");
    assert_string_equal(m.authors.items[1], "b");
    assert_string_equal(m.license, "MIT");
    assert_string_equal(m.entry.cmd.text, "/usr/bin/env");
    assert_string_equal(m.entry.args.items[1], "");
    assert_string_equal(m.entry.root.text, "/opt/app");
    assert_string_equal(m.entry.cwd.text, "/opt/app");
    assert_string_equal(m.entry.env.items[0], "B=x=y");
    assert_string_equal(m.entry.env.items[1], "_a1=");
    assert_string_equal(rule_text(&a, &m.authority.allow.items[1]), "file read /srv/**");
    assert_string_equal(rule_text(&a, &m.authority.deny.items[0]), "file read /srv/key");
    const struct resources expected = { 64 * MIB, 16, 256, 290, 30000 };
    assert_memory_equal(&m.resources, &expected, sizeof expected);
}

TEST(each_switch_sets_its_own_field) {
    static const char *const switches[] = {
        "update.signed = false", "update.rollback = false", "update.confirm_expansion = false",
        "audit.files = true",    "audit.stdout = true",     "audit.stderr = true",
    };
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(switches); i++) {
        struct manifest m = parse(&a, arena_printf(&a, "%s\n" MINIMAL, switches[i]));
        const bool changed[] = { !m.update.signed_by_same,    !m.update.rollback,
                                 !m.update.confirm_expansion, m.audit.files,
                                 m.audit.standard_output,     m.audit.standard_error };
        for (size_t j = 0; j < COUNT(changed); j++)
            assert_int_equal(changed[j], i == j);
    }
}

TEST(bare_numbers_are_bytes_cores_and_seconds) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest m = parse(&a, MINIMAL "[resources]\nmemory = 1_000_000\ncpu = 2\ntimeout = 1.5");
    const struct resources expected = { .memory_bytes = 1000000, .cpu_millicores = 2000, .timeout_ms = 1500 };
    assert_memory_equal(&m.resources, &expected, sizeof expected);
}

TEST(a_relative_cmd_starts_at_the_root) {
    AUTO_ARENA struct arena a = { 0 };
    assert_string_equal(parse(&a, CAPSULE "[entry]\ncmd = 'bin/x'").entry.cmd.text, "/app/bin/x");
    assert_string_equal(parse(&a, CAPSULE "[entry]\ncmd = './x'\nroot = '/usrs'").entry.cmd.text, "/usrs/x");
}

TEST(cwd_may_be_anchored) {
    static const struct {
        const char *written, *text;
        enum path_anchor anchor;
    } cases[] = {
        { "/", "/", ANCHOR_ROOT },      { "/tmp/", "/tmp", ANCHOR_ROOT }, { "$PWD", "/", ANCHOR_PWD },
        { "$PWD/a", "/a", ANCHOR_PWD }, { "~", "/", ANCHOR_HOME },        { "~/a b/", "/a b", ANCHOR_HOME },
    };
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct path_target cwd =
            parse(&a, arena_printf(&a, MINIMAL "cwd = '%s'", cases[i].written)).entry.cwd;
        assert_int_equal(cwd.anchor, cases[i].anchor);
        assert_string_equal(cwd.text, cases[i].text);
        assert_false(cwd.tree);
    }
}

TEST(a_file_saved_on_windows_reads_the_same) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest m = parse(&a, "\ufeff[capsule]\r\n\tname = 'app' \r\nversion = '1.0.0'\r\n"
                                  "description = \"\"\"\r\nMétéo\r\n\u201cnow\u201d\"\"\"\r\n\r\n"
                                  "[entry]\r\ncmd = 'x' # no final line end");
    assert_string_equal(m.name.text, "app");
    assert_string_equal(m.description, "Météo\n\u201cnow\u201d");
    assert_string_equal(m.entry.cmd.text, "/app/x");
}

static const char *const mistakes[][3] = {
    { "```toml\n" MINIMAL "```", "m:1:1: ", "Markdown fence" },
    { MINIMAL "cwd = 'a\u2013b'", "entry.cwd: ", "or ~ (also, U+2013 is a typographic dash" },
    { "", "m:1:1: the table [capsule] is missing", "name = \"weather\" and version" },
    { CAPSULE "[entry]", "m:4:2: entry.cmd is missing", "cmd = " },
    { "[capsule]\nnmae = 'a'", "m:2:1: unknown key 'nmae' in [capsule]; did you mean 'name'?", "license" },
    { MINIMAL "command = 'x'", "the nearest known key is 'cmd'", "cmd, args, root, cwd, env" },
    { MINIMAL "[Authority]", "m:6:2: unknown key 'Authority' at the top of the file; did you mean", "" },
    { MINIMAL "allow = []", "m:6:1: unknown key 'allow' in [entry]; it belongs in [authority]", "" },
    { "[capsule]\n[entry]\nname = 'a'", "it belongs in [capsule]", "" },
    { MINIMAL "format = 1", "it belongs at the top of the file", "" },
    { "format = 2\n[novel]", "m:1:10: format: this Ambit reads format 1, not 2", "upgrade" },
    { "format = 0", "not 0", "format = 1" },
    { "format = '1'", "expected an integer, found a string", "format = 1" },
    { "[capsule]\nversion = 1.0", "m:2:11: capsule.version: expected a string", "\"1.0.0\"" },
    { "[[capsule]]", "expected a table, found an array", "[capsule]" },
    { "entry.cmd = 'x'\n[capsule]\nname = 'A'\nversion = '1.0.0'", "m:3:8: capsule.name: ", "" },
    { "entry.cmd = 'x'\n[capsule]\nname = 'a'\nversion = '1'", "m:4:11: capsule.version: ", "" },
    { MINIMAL "args = 'a b'", "expected an array of strings, found a string", "args = [" },
    { MINIMAL "args = ['a', 1]", "m:6:14: entry.args: ", "args = [" },
    { MINIMAL "args = [\"a\\u0000b\"]", "m:6:9: entry.args: a string cannot contain NUL", "" },
    { MINIMAL "env = { PORT = 80 }", "entry.env.PORT: expected a string", "PORT = \"" },
    { MINIMAL "env = { 'A=B' = '' }", "m:6:9: entry.env: 'A=B' is not", "letters" },
    { MINIMAL "env = { 1A = '' }", "'1A' is not", "digit" },
    { MINIMAL "env = { '' = '' }", "'' is not", "letters" },
    { CAPSULE "[entry]\ncmd = ''", "m:5:7: entry.cmd: the path is empty", "" },
    { CAPSULE "[entry]\ncmd = '.'", "is a folder", "" },
    { CAPSULE "[entry]\ncmd = '../usr/bin/sh'", "'..'", "" },
    { CAPSULE "[entry]\ncmd = '~/x'", "not expanded", "payload" },
    { CAPSULE "[entry]\ncmd = 'bin\\x'", "backslash", "forward slashes" },
    { CAPSULE "[entry]\ncmd = \"bin\\tool\"", "backslash", "forward slashes" },
    { MINIMAL "[authority]\nallow = [\n 'env read A',\n 'fiel read /x']", "m:9:2: authority.allow: ", "" },
    { MINIMAL "[authority]\nallow = ['file read ./x']", "m:7:10: authority.allow: ", "" },
    { MINIMAL "[authority]\nallow = ['file\u00a0read /x']", "m:7:10: ", "non-breaking space" },
    { MINIMAL "[authority]\ndeny = ['file read /x optional']", "m:7:9: authority.deny: ", "" },
    { MINIMAL "[authority]\ndeny = ['file read /x at=/y']", "m:7:9: authority.deny: ", "" },
    { MINIMAL "[update]\nsigned = 'no'", "update.signed: expected true or false", "signed = true" },
};

TEST(mistakes_get_a_position_and_a_cause) {
    for (size_t i = 0; i < COUNT(mistakes); i++)
        assert_refused(mistakes[i][0], mistakes[i][1], mistakes[i][2]);
}

TEST(bad_roots_and_working_directories_are_refused) {
    static const char *const roots[] = { "/",         "/proc/1", "/dev",        "/sys",  "/usr/app",
                                         "/etc",      "/tmp",    "/run",        "/bin",  "/run/ambit/x",
                                         "/lib64/x",  "/lib",    "app",         "//usr", "/sbin",
                                         "/a/../usr", "/./usr/", "/run/secrets" };
    static const char *const folders[] = { "", ".", "a", "~bob", "$PWDX", "$HOME", "~/..", "$PWD/**" };
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(roots); i++)
        assert_refused(arena_printf(&a, MINIMAL "root = '%s'", roots[i]), "m:6:8: entry.root: ", "");
    for (size_t i = 0; i < COUNT(folders); i++)
        assert_refused(arena_printf(&a, MINIMAL "cwd = '%s'", folders[i]), "m:6:7: entry.cwd: ", "");
}

TEST(bad_limits_are_refused_by_name) {
    static const char *const keys[] = { "memory", "processes", "open_files", "cpu", "timeout" };
    static const char *const values[] = { "0",
                                          "-1",
                                          "0.0",
                                          "0.0001",
                                          "nan",
                                          "inf",
                                          "1e300",
                                          "'0'",
                                          "'-1'",
                                          "true",
                                          "99999999999999999999",
                                          "'99999999999999999999'" };
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(keys); i++)
        for (size_t j = 0; j < COUNT(values); j++)
            assert_refused(arena_printf(&a, MINIMAL "[resources]\n%s = %s", keys[i], values[j]),
                           arena_printf(&a, " resources.%s: ", keys[i]), "");
    assert_refused(MINIMAL "[resources]\nprocesses = 4294967296", "resources.processes: must be from 1 to",
                   "");
}

TEST(size_and_rule_count_are_capped) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_BUF struct buf text = { 0 };
    buf_puts(&text, MINIMAL "[authority]\nallow = [");
    for (int i = 0; i < LIMIT_RULES; i++)
        buf_printf(&text, "'file read /%d',", i);
    buf_puts(&text, "]\n");
    assert_refused(arena_printf(&a, "%sdeny = ['env read A']", text.data), "10001 rules", "");

    buf_printf(&text, "%*s", (int)(LIMIT_MANIFEST_BYTES - text.len), "");
    assert_int_equal(parse(&a, text.data).authority.allow.len, LIMIT_RULES);
    buf_puts(&text, " ");
    assert_refused(text.data, "limit of 1MiB", "");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(absent_keys_have_defaults),
        cmocka_unit_test(every_key_is_read),
        cmocka_unit_test(each_switch_sets_its_own_field),
        cmocka_unit_test(bare_numbers_are_bytes_cores_and_seconds),
        cmocka_unit_test(a_relative_cmd_starts_at_the_root),
        cmocka_unit_test(cwd_may_be_anchored),
        cmocka_unit_test(a_file_saved_on_windows_reads_the_same),
        cmocka_unit_test(mistakes_get_a_position_and_a_cause),
        cmocka_unit_test(bad_roots_and_working_directories_are_refused),
        cmocka_unit_test(bad_limits_are_refused_by_name),
        cmocka_unit_test(size_and_rule_count_are_capped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
