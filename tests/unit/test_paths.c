/* Tables of paths, and their comparison, on a host that is only a list. */
#include "made_host.h"
#include "rules.h"

#include "compare/diff.h"
#include "plan/delegation.h"

#define RUNTIME "system use runtime;"

enum { SAME = -1, LOW, MEDIUM, HIGH, CRITICAL };
enum { READ = ACTION_READ, WRITE = ACTION_WRITE, SPAWN = ACTION_SPAWN };

static const char *const entries[] = {
    "/usr/bin/sh*",
    "/usr/lib/x",
    "/lib>usr/lib",
    "/bin>usr/bin",
    "/etc/python3.11/x",
    "/home/u/.ssh/id",
    "/home/u/notes/n",
    "/p/run*",
    "/p/data/own",
    "/s/a",
    "/s/sub/b",
    "/s/keys/k",
    "/s/tool*",
    "/s/job#!/usr/bin/sh",
    "/s/conf>keys",
    "/s/out>/e",
    "/s/private>/home/u/.ssh",
    "/e/c",
    "/work/link>/e",
    "/work/plain/d",
    NULL,
};

static struct path_setting setting_of(const struct made_host *host) {
    return (struct path_setting){ &host->resolver, { "/home/u", "/work" }, .payload = "/p" };
}

static struct manifest manifest_from(struct arena *a, const char *rules) {
    return (struct manifest){ .entry = { .cmd = { "/app/run" }, .root = { "/app" } },
                              .authority = authority_from(a, rules),
                              .update = { true, true, true } };
}

TEST(a_place_shows_one_object_with_its_access) {
    static const struct {
        const char *rules, *place, *host;
        unsigned actions;
    } cases[] = {
        { "file read /s/**", "/s/conf/k", "/s/keys/k", READ },
        { "file read /s/**", "/s/out/c", NULL, 0 },
        { "file read /s/out/**", "/s/out/c", "/e/c", READ },
        { "file read $PWD/plain/**; file write ~/notes/n at=/n", "/n", "/home/u/notes/n", WRITE },
        { "file read /s/**; file write /s/sub/**", "/s/sub/b", "/s/sub/b", READ | WRITE },
        { "file read /s/**; file read /e/** at=/s/sub", "/s/sub/b", NULL, 0 },
        { "", "/app/run", "/p/run", READ | SPAWN },

        /* A deny holds for the object, by whichever path it is named and in whichever place it is shown. */
        { "file read /s/** at=/d; !file read /s/conf", "/d/keys", NULL, 0 },
        { "file read /s/**; file read /s/** at=/d; !file read /d/a", "/s/a", NULL, 0 },
        { "file readwrite /s/** at=/d; !file write /d/conf/k", "/d/keys/k", "/s/keys/k", READ },
        { "file read /work/** at=/w; file read /e/**; !file read /w/link/c", "/e/c", NULL, 0 },
        { "file write /s/**; !file read /s/a", "/s/a", NULL, 0 },

        /* Reading and executing follow the object too. */
        { "file read /s/** at=/d; file write /s/** at=/w", "/w/a", "/s/a", READ | WRITE },
        { "file read /s/** at=/x/d; file write /s/** at=/w", "/w/a", "/s/a", WRITE },
        { "file read /s/sub/** at=/x/d; file write /s/** at=/w", "/w/sub/b", "/s/sub/b", READ | WRITE },
        { "file read /s/**; file read /s/** at=/d; process spawn /s/tool", "/d/tool", "/s/tool",
          READ | SPAWN },
        { "file read /s/**; file read /s/** at=/d; process spawn /s/tool; !process spawn /d", "/d/tool",
          "/s/tool", READ },
        { RUNTIME "process spawn /s/job", "/usr/bin/sh", "/usr/bin/sh", READ | SPAWN },
    };
    const struct made_host host = made_host_of(entries);
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        const struct path_request request = { setting_of(&host), authority_from(&a, cases[i].rules),
                                              "/app/run", "/app", .search_path = "" };
        struct path_table table;
        struct err e;
        assert_succeeds(table_make(&a, &request, &table, &e), &e);
        const struct node *node = view_find(&table.view, cases[i].place);
        unsigned actions = node ? node_actions(node) : 0;
        if (actions != cases[i].actions || (actions && !text_equal(node->host, cases[i].host)))
            fail_msg("{%s}: %s has the actions %u", cases[i].rules, cases[i].place, actions);
        assert_true(!actions ||
                    reach_holds(&a, &table, (struct path_use){ cases[i].host, .actions = actions }));
    }
}

static const struct {
    const char *before, *after;
    int verdict;
    const char *gain; /* of some change */
} updates[] = {
    /* Links. */
    { "file read /s/**", "file read /s/conf/**", SAME, NULL },
    { "file read /s/**", "file read /s/out/**", MEDIUM, "read /e" },
    { "file read /s/**", "file read /s/private/**", HIGH, "read /home/u/.ssh" },
    { "file read /s/**; file read /e/**", "file read /s/out/**", SAME, NULL },
    { "file read $PWD/**", "file read $PWD/link/**", MEDIUM, "read /e" },
    { "file read $PWD/**", "file read $PWD/plain/**", SAME, NULL },
    { "file read /s/conf/**; !file read /s/keys/k", "file read /s/conf/**", MEDIUM, NULL },
    { "file read /e/**; !file read /s/out", "file read /e/**", MEDIUM, "read /e" },
    { "file read /usr/**; !file read /lib/x", "file read /usr/**", MEDIUM, "read /usr/lib/x" },
    { "unix connect /s/**", "unix connect /s/out/**", HIGH, "use /e" },
    { "file readwrite /s/**; !file read /s/out/c", "file readwrite /s/**", MEDIUM, "replace /s/out" },

    /* A link that the old version could have made is no credit to it. */
    { "file write /s/**; file read /s/out/**; file read $PWD/**", "file read $PWD/link/**", MEDIUM,
      "read /e" },

    { "file write /s/**; file read /s/out/gone optional; file read /s/a",
      "file write /s/**; file read /s/out/gone optional", SAME, NULL },

    /* What one rule hides of another. */
    { "file read /s/**; file read /e/** at=/s/sub", "file read /s/**", MEDIUM, "read /s/sub" },
    { "file read /s/**; file read /e/** at=/s/new", "file read /s/**", SAME, NULL },
    { "file read /s/**; file read /e/** at=/s/sub",
      "file read /s/**; file read /e/** at=/s/sub; !file read /e", MEDIUM, "read /s/sub" },
    { "file read /s/**; appdata readwrite /s/keys", "file read /s/**", MEDIUM, "read /s/keys" },
    { "file read /s/**; file write /s/a at=/h; !file read /h; !file write /h",
      "file read /s/**; !file read /h; !file write /h", MEDIUM, "read /s/a" },
    { "file write /s/**; !file read /s/a", "file write /s/**; !file read /s", MEDIUM, NULL },
    { "!file read /p/data", "", MEDIUM, NULL },
    { RUNTIME "!file read /etc/python3.11/x", RUNTIME, MEDIUM, NULL },

    { "unix connect /s/**; file read /s/**; !file read /s/sub", "unix connect /s/**", HIGH, "use /s/sub" },

    /* Programs. */
    { RUNTIME "process spawn /usr/**", RUNTIME "process spawn /bin/sh", SAME, NULL },
    { "process spawn /s/** optional", "process spawn /s/tool", MEDIUM, "read /s/tool" },
    { "file read /s/**; process spawn /s/**", "file read /s/**; process spawn /s/tool", SAME, NULL },
    { RUNTIME "file read /s/**; process spawn /s/**", RUNTIME "file read /s/**; process spawn /s/job", MEDIUM,
      "execute /usr/bin/sh" },
    { "process spawn /s/a", "file read /s/a", MEDIUM, NULL },

    /* Rules with which no run starts are still what was agreed to. */
    { "file read /gone/**", "file read /gone/x", SAME, NULL },
    { "file read /s/** at=/proc; !file read /s/a", "file read /s/**", MEDIUM, NULL },
    { "file read /s/** at=/proc; !file read /s/a", "file read /s/**; !file read /s/a", SAME, NULL },
};

static bool names_gain(const struct diff *diff, const char *gain) {
    VEC_FOR (change, &diff->changes)
        if (change->expands && change->gain && text_equal(change->gain, gain))
            return true;
    return false;
}

TEST(an_update_is_judged_by_what_it_reaches) {
    const struct made_host host = made_host_of(entries);
    const struct diff_context context = { .setting = setting_of(&host) };
    for (size_t i = 0; i < COUNT(updates); i++) {
        AUTO_ARENA struct arena a = { 0 };
        const struct manifest before = manifest_from(&a, updates[i].before);
        const struct manifest after = manifest_from(&a, updates[i].after);
        struct diff diff;
        diff_manifests(&a, &before, &after, &context, &diff);
        int found = diff.expands ? (int)diff.gravest : SAME;
        if (found != updates[i].verdict || (updates[i].gain && !names_gain(&diff, updates[i].gain)))
            fail_msg("{%s} to {%s}: %d, not %d, or another gain", updates[i].before, updates[i].after, found,
                     updates[i].verdict);
        assert_int_equal(diff_update_stays_within(&before, &after, &(struct authority){ 0 }, &context),
                         found == SAME ||
                             after.authority.allow.len == 0); /* the payload is within any ceiling */
    }
}

TEST(a_ceiling_is_a_table_too) {
    static const struct {
        const char *ceiling, *after;
        bool stays;
    } cases[] = {
        { "file read /s/**", "file read /s/conf/** at=/d", true },
        { "file read /s/**", "file read /s/out/**", false },
        { "file read /s/**", "file readwrite /s/a", false },
        { "process spawn /usr/**", RUNTIME "process spawn /usr/bin/sh", true },
        { "process spawn /s/**", "process spawn /s/tool", false },
        { "process spawn /s/**; file read /s/**", "process spawn /s/tool", true },
    };
    const struct made_host host = made_host_of(entries);
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        const struct manifest before = manifest_from(&a, RUNTIME);
        const struct manifest after = manifest_from(&a, cases[i].after);
        const struct authority ceiling = authority_from(&a, cases[i].ceiling);
        if (diff_update_stays_within(&before, &after, &ceiling,
                                     &(struct diff_context){ .setting = setting_of(&host) }) !=
            cases[i].stays)
            fail_msg("{%s} under {%s}", cases[i].after, cases[i].ceiling);
    }
}

TEST(an_update_cannot_slip_from_under_an_added_deny) {
    AUTO_ARENA struct arena a = { 0 };
    const struct made_host host = made_host_of(entries);
    const struct manifest before = manifest_from(&a, "file read /s/** at=/d");
    const struct manifest after = manifest_from(&a, "file read /s/** at=/other");
    struct diff_context context = { .setting = setting_of(&host) };
    struct diff diff;
    diff_manifests(&a, &before, &after, &context, &diff);
    assert_false(diff.expands);
    context.added = authority_from(&a, "!file read /d/keys");
    diff_manifests(&a, &before, &after, &context, &diff);
    assert_true(diff.expands);
}

/* The denies fall on /s under another name, which does not stop a rule that leaves /s by a link. */
TEST(a_first_version_is_asked_about_a_grant_that_only_seems_denied) {
    AUTO_ARENA struct arena a = { 0 };
    const struct manifest first =
        manifest_from(&a, "file write /s/** at=/g; file read /s/out/**; !file read /g; !file write /g");
    struct diff diff;
    diff_manifests(&a, NULL, &first, &(struct diff_context){ 0 }, &diff);
    assert_true(diff.expands && diff.gravest == SEVERITY_MEDIUM);
}

TEST(what_is_given_is_checked_again_as_it_is_mounted) {
    AUTO_ARENA struct arena a = { 0 };
    const struct made_host hosts[] = {
        made_host_of((const char *[]){ "/p/run*", "/s/open/x", "/s/key", NULL }),
        made_host_of((const char *[]){ "/p/run*", "/s/open/x>../key", "/s/key", NULL })
    };
    const struct manifest holder = manifest_from(&a, "file write /s/**; file read /s/open/**");
    const struct manifest given = manifest_from(&a, "file read /s/open/x");
    const rule_vec declared = authority_from(&a, "file read /s/**").allow;
    const struct path_setting setting = setting_of(&hosts[0]);
    struct delegation delegation;
    struct err e;
    assert_succeeds(delegation_check(&a, &holder, &declared, &given, &setting, &delegation, &e), &e);
    for (size_t i = 0; i < COUNT(hosts); i++) {
        const struct path_request request = { setting_of(&hosts[i]), given.authority, "/app/run", "/app",
                                              .search_path = "" };
        struct path_table table;
        assert_succeeds(table_make(&a, &request, &table, &e), &e);
        assert_int_equal(delegation_check_table(&a, &delegation, &table, &e), i == 0 ? 0 : -1);
    }
    assert_contains(e.msg, "more than the spawner holds");
}

TEST(tables_too_large_to_compare_count_as_an_expansion) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest before = manifest_from(&a, "");
    for (int i = 0; i < 3000; i++) {
        VEC_PUSH(&a, &before.authority.allow, rule_from(&a, arena_printf(&a, "file read /s/** at=/d%d", i)));
        VEC_PUSH(&a, &before.authority.deny, rule_from(&a, arena_printf(&a, "file read /s/%d", i)));
    }
    struct manifest after = before;
    after.authority.allow.len--;
    struct diff diff;
    diff_manifests(&a, &before, &after, &(struct diff_context){ 0 }, &diff);
    assert_true(diff.expands && diff.gravest == SEVERITY_CRITICAL);
    assert_contains(diff.warnings.items[0], "too many ways");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_place_shows_one_object_with_its_access),
        cmocka_unit_test(an_update_is_judged_by_what_it_reaches),
        cmocka_unit_test(a_ceiling_is_a_table_too),
        cmocka_unit_test(an_update_cannot_slip_from_under_an_added_deny),
        cmocka_unit_test(a_first_version_is_asked_about_a_grant_that_only_seems_denied),
        cmocka_unit_test(what_is_given_is_checked_again_as_it_is_mounted),
        cmocka_unit_test(tables_too_large_to_compare_count_as_an_expansion),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
