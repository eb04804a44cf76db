#include "rules.h"

#include "compare/diff.h"

#define PIN_A " pin=sha256/AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
#define PIN_B " pin=sha256/BAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
#define RUNTIME "system use runtime;"

enum { SAME = -1, LOW, MEDIUM, HIGH, CRITICAL };

static const struct diff_context context = { .setting.anchors = { "/home/u", "/work" } };

static struct manifest manifest_from(struct arena *a, const char *rules) {
    return (
        struct manifest){ .entry = { .cmd = { "/app/run" }, .root = { "/app" }, .cwd = { .text = "/app" } },
                          .authority = authority_from(a, rules),
                          .update = { true, true, true } };
}

static int verdict(struct arena *a, const struct manifest *before, const struct manifest *after) {
    struct diff diff;
    diff_manifests(a, before, after, &context, &diff);
    return diff.expands ? (int)diff.gravest : SAME;
}

static struct diff diff_from(struct arena *a, const char *before, const char *after) {
    struct manifest old = manifest_from(a, before);
    struct manifest new = manifest_from(a, after);
    struct diff diff;
    diff_manifests(a, &old, &new, &context, &diff);
    return diff;
}

static const struct {
    const char *before, *after;
    int verdict;
} updates[] = {
    { "file read /a/b/**", "file read /a/**", MEDIUM },
    { "file read /a/**", "file read /a/b/**; file read /a/c", SAME },
    { "file write /a", "file read /a", MEDIUM },
    { "file read /a; file write /a", "file readwrite /a optional", SAME },
    { "", "file read /a/b; !file read /a", SAME },
    { "", "log write main", LOW },
    { "tcp connect h.test:1-5; tcp connect h.test:6-9", "tcp connect h.test:1-9", SAME },
    { "tcp connect *.h.test:443", "tcp connect a.h.test:443", HIGH }, /* it may have a private address */
    { "tcp connect *.h.test:443", "tcp connect *.a.h.test:443", SAME },
    { "tcp connect *.h.test:443", "tcp connect h.test:443", HIGH },
    { "tcp connect *:443", "tcp connect 10.0.0.1:443", HIGH },
    { "tcp connect h.test:443; !tcp connect 10.0.0.0/8:*", "tcp connect h.test:443", HIGH },

    /* A connection carries what is spoken over it. */
    { "tcp connect h.test:443", "tls connect h.test:443", SAME },
    { "tls connect h.test:443", "tcp connect h.test:443", HIGH },
    { "tls connect h.test:443", "http GET https://h.test/a", SAME },
    { "tls connect h.test:443" PIN_A, "http GET https://h.test/a", HIGH },
    { "tcp connect h.test:443", "http GET https://h.test/a auth=key", HIGH },

    /* Options. */
    { "tls connect h.test:443" PIN_A, "tls connect h.test:443", HIGH },
    { "tls connect h.test:443" PIN_A, "tls connect h.test:443" PIN_B, HIGH },
    { "tls connect h.test:443", "tls connect h.test:443" PIN_A, SAME },
    { "tls connect h.test:443" PIN_A "; tls connect *:443", "tls connect *:443", HIGH },
    { "http * http://h.test/** rate=1/s", "http * http://h.test/** rate=60/m", HIGH },
    { "http * http://h.test/** rate=60/m", "http * http://h.test/** rate=1/s", SAME },
    { "http * http://h.test/** rate=1/s", "http * http://h.test/** rate=1/s; http GET http://h.test/a",
      HIGH },
    { "http * http://h.test/** auth=k", "http * http://h.test/**", SAME },
    { "http * http://h.test/** auth=k", "http * http://h.test/** auth=k header=X-Key", HIGH },
    { "http * http://h.test/** auth=k; http * http://h.test/a", "http * http://h.test/** auth=k", HIGH },
    { "http * http://h.test/ rate=1/s; http * http://h.test/",
      "http * http://h.test/; http * http://h.test/ rate=1/s", SAME },
    { "appdata readwrite /data quota=1GiB", "appdata readwrite /data", LOW },
    { "appdata readwrite /data quota=2GiB", "appdata readwrite /data quota=1GiB", SAME },

    /* A dropped deny is as grave as what it uncovers. */
    { "file read /a/**; !file read /b", "file read /a/**", SAME },
    { "file read /a/**; !file write /a/b", "file read /a/**", SAME },
    { "file read /**; !file read /srv/b", "file read /**", MEDIUM },
    { "file read /etc/**; !file read /etc/shadow", "file read /etc/**", HIGH },
    { "file write /a/**; !file write /a/.git/hooks", "file write /a/**", CRITICAL },
    { "file read /a/**; !file read /a/b/c", "file read /a/**; !file read /a/b", SAME },

    /* What no rule spells out. */
    { RUNTIME "!file read /usr/share/x", RUNTIME, MEDIUM },
    { RUNTIME "!file read /etc/shadow; !file write /usr", RUNTIME, SAME },
    { "!file read /usr/share/x", "", SAME },
    { "!file read /app/secret", "", MEDIUM },
    { "!env read TZ", "", MEDIUM },
    { "!env read LC_TIME", "", MEDIUM },
    { "!env read EDITOR; !kernel call ptrace; !kernel call clone3", "env read LANG", SAME },
    { "!kernel call mkdirat", "", MEDIUM },
    { "!kernel call unshare", "", MEDIUM },
    { "", "kernel call unshare", CRITICAL },
    { "!device read /dev/tty", "", MEDIUM },
    { "sys read /sys/class/**; !file read /**", "sys read /sys/class/**", CRITICAL },

    /* Programs. */
    { "process spawn /opt/x; !file read /opt/x", "process spawn /opt/x", MEDIUM },
    { "process spawn /opt/**", "process spawn /opt/x", MEDIUM }, /* it comes into view */
    { RUNTIME "process spawn /usr/**", RUNTIME "process spawn /usr/bin/git", SAME },
    { RUNTIME "process spawn /**", RUNTIME "process spawn /home/u/bin/x", HIGH },
    { "process spawn self", "process spawn /app/run", SAME },
    { "process spawn self; !process spawn self", "process spawn self", MEDIUM },
    { "process spawn /**; file read /s/** at=/d; !process spawn /d/x",
      "process spawn /**; file read /s/** at=/e; !process spawn /d/x", MEDIUM },

    /* Preopens. */
    { "file readwrite /s/**; !file read /s/x", "file write /s/**; !file read /s/x", SAME },
    { "file readwrite /s/**; !file read /s", "file write /s/**", SAME },
    { "file read /s/** at=/d", "file read /s/** at=/e", SAME },
    { "file read /s/** at=/d; !file read /s/x", "file read /s/** at=/e; !file read /s/x", SAME },
    { "file read /s/** at=/d; !file read /d/x", "file read /s/** at=/e; !file read /d/x", MEDIUM },
    { "file read /s/** at=/d; !file read /d/x", "file read /s/** at=/e; !file read /e/x", SAME },
    { "file readwrite /s/** at=/d; !file read /d/x",
      "file read /s/** at=/e; file write /s/** at=/e; !file read /e/x", SAME },
    { "file read /s/** at=/d; !file read /d/x", "file read /s/** at=/d", MEDIUM },
    { "file read /s/** at=/d/e; !file read /d", "file read /s/** at=/d/e", MEDIUM },
    { "file read /s/** at=/d/e; !file read /d", "file read /s/** at=/f; !file read /d", MEDIUM },
    { "file read /s/**; file read /s/** at=/d; !file read /d/x", "file read /s/**; !file read /d/x", MEDIUM },

    { "file read /s/**; !file read /s/x",
      "file read /s/**; file write /s/** at=/d; !file write /s; !file read /d/x", SAME },
    { "file read /**", "file read /**; device read /dev/kvm", CRITICAL },

    /* AppData. */
    { "appdata readwrite /a; !file read /a/x", "appdata readwrite /b; !file read /a/x", MEDIUM },
    { "appdata readwrite /a; !file read /a/x", "appdata readwrite /b; !file read /b/x", LOW },

    /* Anchors. */
    { "file read /work/**", "file read $PWD/**", MEDIUM },
    { "file read /home/**; !file read ~/.ssh", "file read /home/**", HIGH },
    { "file read ~/**; !file read /home/u/.ssh", "file read ~/**", HIGH },
    { "file read /srv/**; !file read ~/.ssh", "file read /srv/**", SAME },
    { "file read $PWD/**; !file read ~/.ssh", "file read $PWD/**", HIGH },
    { "file read /srv/**; !file read $PWD/x", "file read /srv/**", MEDIUM },
    { "file read /srv/**; !file readwrite $PWD/x", "file read /srv/**; !file read $PWD/**", SAME },
    { "file read $PWD/**; !file read /work/x", "file read $PWD/**; !file read $PWD/x", MEDIUM },
};

TEST(expansion_is_decided_on_meaning) {
    for (size_t i = 0; i < COUNT(updates); i++) {
        AUTO_ARENA struct arena a = { 0 };
        struct manifest before = manifest_from(&a, updates[i].before);
        struct manifest after = manifest_from(&a, updates[i].after);
        int found = verdict(&a, &before, &after);
        if (found != updates[i].verdict)
            fail_msg("{%s} to {%s}: %d, not %d", updates[i].before, updates[i].after, found,
                     updates[i].verdict);
        const struct authority none = { 0 };
        bool only_defaults = after.authority.allow.len == 0; /* which are within any ceiling */
        if (diff_update_stays_within(&before, &after, &none, &context) != (found == SAME || only_defaults))
            fail_msg("{%s} to {%s} under an empty ceiling", updates[i].before, updates[i].after);
        assert_true(diff_update_stays_within(&before, &after, &after.authority, &context));
    }
}

/* In each of these, a run would let the program read something that it could not before. */
TEST(a_deny_that_may_miss_excuses_nothing) {
    static const struct {
        const char *before, *after, *cmd, *root;
        int verdict;
    } cases[] = {
        { "", "process spawn /opt/x; !process spawn self", "/opt/x", "/app", MEDIUM },
        { "", "process spawn /opt/x; !process spawn /opt/x", "/app/run", "/app", MEDIUM },
        { "", "file read /s/** at=/home/u/d; !file read ~/d", "/app/run", "/app", MEDIUM },
        { "file read /s/**", "file read /s/**; file read /s/** at=/d; process spawn /s/**; !process spawn /d",
          "/app/run", "/app", MEDIUM },
        { "file readwrite /s/**; !file read /s/x", "file write /s/**; file read /s/y", "/app/run", "/app",
          MEDIUM },
        { "file read /s/**; !file read /s/x", "file read /s/** at=/home/u/d; !file read ~/d/x", "/app/run",
          "/app", MEDIUM },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        struct manifest before = manifest_from(&a, cases[i].before);
        struct manifest after = manifest_from(&a, cases[i].after);
        after.entry.cmd.text = cases[i].cmd;
        after.entry.root.text = cases[i].root;
        if (verdict(&a, &before, &after) != cases[i].verdict ||
            diff_update_stays_within(&before, &after, &(struct authority){ 0 }, &context))
            fail_msg("{%s} to {%s}", cases[i].before, cases[i].after);

        /* Once it is agreed to, it does not come up again. */
        struct manifest next = after;
        next.authority = authority_from(&a, arena_printf(&a, "%s; !env read A", cases[i].after));
        assert_int_equal(verdict(&a, &after, &next), SAME);
        assert_true(diff_update_stays_within(&after, &next, &(struct authority){ 0 }, &context));
    }
}

TEST(the_line_that_changed_gets_the_blame) {
    AUTO_ARENA struct arena a = { 0 };
    struct diff diff =
        diff_from(&a, "file read /s/** at=/d; !file read /d/x", "file read /s/** at=/e; !file read /d/x");
    assert_int_equal(diff.changes.len, 1);
    const struct change *change = diff.changes.items;
    assert_true(change->kind == CHANGE_MODIFIED && change->topic == TOPIC_PREOPEN && change->expands);
    assert_string_equal(change->was, "allow file read /s/** at=/d");

    diff = diff_from(&a, "file read /s/** at=/d/e; !file read /d",
                     "file read /s/** at=/d/e; file read /d2/x; !file read /d2");
    VEC_FOR (each, &diff.changes)
        assert_int_equal(each->expands, text_equal(each->rule, "deny file read /d"));
    assert_true(diff.expands);
}

TEST(the_entry_counts_where_rules_depend_on_it) {
    static const struct {
        const char *rules, *cmd, *root;
        int verdict;
    } cases[] = {
        { "", "/app/other", "/opt/app", SAME },
        { "process spawn self", "/app/other", "/app", MEDIUM },
        { "process spawn self; process spawn /app/**", "/app/other", "/app", SAME },
        { RUNTIME "!process spawn /usr/bin/sh", "/usr/bin/sh", "/app", MEDIUM },
        { "!file read /app/secret", "/app/run", "/opt/app", MEDIUM },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        struct manifest before = manifest_from(&a, cases[i].rules);
        struct manifest after = before;
        after.entry.cmd.text = cases[i].cmd;
        after.entry.root.text = cases[i].root;
        after.entry.cwd = (struct path_target){ ANCHOR_PWD, "/", false };
        assert_int_equal(verdict(&a, &before, &after), cases[i].verdict);
        if (cases[i].verdict != SAME)
            assert_string_not_equal(diff_permission_text(&a, &before), diff_permission_text(&a, &after));
    }
}

TEST(limits_and_update_policy) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest loose = manifest_from(&a, "");
    struct manifest tight = loose;
    tight.resources.timeout_ms = 1500;
    assert_int_equal(verdict(&a, &loose, &tight), SAME);
    assert_int_equal(verdict(&a, &tight, &loose), MEDIUM);
    loose.resources.timeout_ms = 1501;
    assert_int_equal(verdict(&a, &tight, &loose), MEDIUM);
    loose.update.rollback = false;
    assert_int_equal(verdict(&a, &tight, &loose), HIGH);
    assert_int_equal(verdict(&a, &loose, &tight), SAME);
    assert_int_equal(verdict(&a, NULL, &loose), SAME);
}

TEST(the_permission_text_is_canonical) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest m =
        manifest_from(&a, "!env read A; tcp connect H.test:1; env read B; tcp connect h.test:1");
    m.resources = (struct resources){ .memory_bytes = 64 * MIB, .cpu_millicores = 500, .timeout_ms = 30000 };
    m.update.signed_by_same = false;
    assert_string_equal(
        diff_permission_text(&a, &m),
        "allow env read B\nallow tcp connect h.test:1\ndeny env read A\nresources.memory = 64MiB\n"
        "resources.cpu = 0.5\nresources.timeout = 30s\nupdate.signed = false\n");
}

TEST(warnings_are_for_what_the_update_completes) {
    static const struct {
        const char *before, *after, *warning;
    } cases[] = {
        { "secret read k", "secret read k; udp connect h.test:53", "read secrets" },
        { "unix connect /run/s", "unix connect /run/s; file read ~/.ssh/**", "read secrets" },
        { "", "file read ~/notes; tls connect h.test:443", "in a home" },
        { "", "env read TOKEN; http * *", "variables" },
        { "", "file write ~/.bashrc; http * *", "host will run" },
        { "tcp connect *:443", "tcp connect h.test:443", "private address" },
        { "secret read k; http * *; !secret read k", "secret read k; http * *", "read secrets" },
        { "secret read k; http * *", "secret read k; http * *; log write main", NULL },
        { "", "secret read k; http * *; !tcp connect *:*", NULL },
        { "", "env read TZ; file read /srv/**; http * *", NULL },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        struct diff diff = diff_from(&a, cases[i].before, cases[i].after);
        assert_int_equal(diff.warnings.len, cases[i].warning != NULL);
        if (cases[i].warning)
            assert_contains(diff.warnings.items[0], cases[i].warning);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(expansion_is_decided_on_meaning),
        cmocka_unit_test(a_deny_that_may_miss_excuses_nothing),
        cmocka_unit_test(the_line_that_changed_gets_the_blame),
        cmocka_unit_test(the_entry_counts_where_rules_depend_on_it),
        cmocka_unit_test(limits_and_update_policy),
        cmocka_unit_test(the_permission_text_is_canonical),
        cmocka_unit_test(warnings_are_for_what_the_update_completes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
