#include "unit.h"

#include <sys/syscall.h>

#include "learn/fold.h"
#include "net/dns.h"

/* No path here exists, so each file rule comes out as optional. */
#define HOME "/nowhere/home"
#define PROJECT "/nowhere/project"

static struct arena arena;
static struct observations observations;
static struct draft draft;

static int start(__attribute__((unused)) void **state) {
    observations = (struct observations){ .arena = &arena, .cwd = PROJECT };
    observations_add_file(&observations, "/usr/bin/true", USE_EXECUTE);
    return 0;
}

static int finish(__attribute__((unused)) void **state) {
    arena_done(&arena);
    arena = (struct arena){ 0 };
    return 0;
}

/* The rules after the runtime's, a line each. The whole manifest must parse. */
static const char *folded(void) {
    AUTO_BUF struct buf text = { 0 };
    AUTO_BUF struct buf rules = { 0 };
    struct manifest manifest;
    struct err e;
    fold_observations(&observations, &(struct fold_setting){ .folder = PROJECT, .home = HOME }, &draft);
    draft_format(&draft, &text);
    assert_succeeds(manifest_parse(&arena, "draft", text.data, text.len, &manifest, &e), &e);
    assert_int_equal(manifest.authority.allow.items[0].scheme, SCHEME_SYSTEM);
    for (size_t i = 1; i < manifest.authority.allow.len; i++) {
        manifest.authority.allow.items[i].optional = false;
        buf_printf(&rules, "%s\n", rule_text(&arena, &manifest.authority.allow.items[i]));
    }
    return arena_strdup(&arena, buf_text(&rules));
}

static void use_many(const char *folder, int count, enum file_use use) {
    for (int i = 0; i < count; i++)
        observations_add_file(&observations, arena_printf(&arena, "%s/%d", folder, i), use);
}

static struct address ipv4(uint8_t a, uint8_t b, uint8_t c, uint8_t d) {
    return address_from_ipv4((uint8_t[]){ a, b, c, d });
}

static void use_port(enum scheme scheme, enum action action, struct address address, uint16_t port) {
    observations_add_network(&observations, scheme, action, &address, port);
}

TEST(what_every_sandbox_has_needs_no_rule) {
    static const char *const paths[] = { "/etc/passwd",        "/dev/null",        "/proc/self/maps",
                                         "/etc/nsswitch.conf", "/etc/ld.so.cache", (PROJECT "/data") };
    for (size_t i = 0; i < COUNT(paths); i++)
        observations_add_file(&observations, paths[i], USE_READ);
    observations_add_file(&observations, "/tmp/x7Kq2", USE_CREATE);
    use_many("/tmp/x7Kq2", 3, USE_READ_WRITE);
    observations_add_call(&observations, SYS_read);
    observations_add_call(&observations, SYS_clone3);
    assert_string_equal(folded(), "");
    assert_null(draft.cwd);
}

TEST(many_files_fold_and_reading_never_becomes_writing) {
    use_many("/nowhere/maps", 50000, USE_READ);
    use_many("/nowhere/maps-old", 2, USE_READ);
    observations_add_file(&observations, "/nowhere/maps/log", USE_WRITE);
    assert_string_equal(folded(), "file read /nowhere/maps/**\nfile readwrite /nowhere/maps/log\n"
                                  "file read /nowhere/maps-old/0\nfile read /nowhere/maps-old/1\n");
}

TEST(nothing_folds_into_a_sensitive_or_shared_place) {
    static const char *const folders[] = { HOME,   HOME "/.ssh", HOME "/.config", "/home/other",
                                           "/etc", "/tmp",       "/var/lib",      "/srv" };
    for (size_t i = 0; i < COUNT(folders); i++)
        use_many(folders[i], 9, USE_READ);
    use_many("/opt/tool", 9, USE_WRITE);
    const char *rules = folded();
    assert_null(strstr(rules, "**"));
    assert_contains(rules, "file read ~/.ssh/8\n");
    assert_contains(draft.notes.items[0], "it is a secret");
}

TEST(temporary_names_become_their_lasting_folder) {
    observations_add_file(&observations, PROJECT "/out/tmp.a81", USE_CREATE);
    use_many(PROJECT "/out/tmp.a81", 2, USE_CREATE);
    observations_add_file(&observations, PROJECT "/out/tmp.a81/0", USE_EXECUTE);
    observations_add_file(&observations, HOME "/.tmp.b92", USE_CREATE);
    assert_string_equal(folded(), "file readwrite $PWD/out/**\nprocess spawn $PWD/out/**\n");
    assert_string_equal(draft.cwd, "$PWD");
    assert_contains(draft.notes.items[0], "left out \"file readwrite ~/**\"");
}

TEST(critical_rules_are_announced) {
    observations_add_file(&observations, "/opt/tool/state/new", USE_CREATE);
    observations_add_call(&observations, SYS_perf_event_open);
    assert_string_equal(folded(), "file readwrite /opt/tool/state/**\nkernel call perf_event_open\n");
    assert_int_equal(draft.notes.len, 2);
    assert_contains(draft.rules.items[1].comment, "CRITICAL");
}

TEST(ports_that_stay_inside_need_no_rule) {
    const struct address loopback = ipv4(127, 0, 0, 1);
    use_port(SCHEME_TCP, ACTION_LISTEN, loopback, 7001);
    use_port(SCHEME_TCP, ACTION_LISTEN, ipv4(0, 0, 0, 0), 7002);
    use_port(SCHEME_TCP, ACTION_LISTEN, loopback, 7003);
    use_port(SCHEME_TCP, ACTION_CONNECT, loopback, 7001);
    use_port(SCHEME_TCP, ACTION_CONNECT, loopback, 7002);
    use_port(SCHEME_UDP, ACTION_CONNECT, loopback, 7004);
    assert_string_equal(folded(),
                        "tcp listen 0.0.0.0:7002\ntcp listen 127.0.0.1:7003\nudp connect 127.0.0.1:7004\n");
}

TEST(a_reply_names_its_addresses_however_it_is_cut) {
    static const uint8_t question[] = "\0\1\1\0\0\1\0\0\0\0\0\0\3API\4test\0\0\1\0\1";
    const struct address addresses[] = { ipv4(203, 0, 113, 1), ipv4(203, 0, 113, 2) };
    AUTO_BUF struct buf reply = { 0 };
    struct dns_query query;
    assert_true(dns_parse(question, sizeof question - 1, &query));
    dns_reply(&reply, &query, DNS_OK, addresses, COUNT(addresses), DNS_DATAGRAM_BYTES);
    for (size_t len = 0; len <= reply.len; len++) {
        AUTO_FREE uint8_t *cut = mem_alloc(len + !len, 1);
        observations_add_dns_reply(&observations, memcpy(cut, reply.data, len), len);
        assert_int_equal(observations.names.len == 2, len == reply.len);
    }
    use_port(SCHEME_UDP, ACTION_CONNECT, addresses[0], 443); /* asking for a route */
    use_port(SCHEME_TCP, ACTION_CONNECT, addresses[0], 443);
    use_port(SCHEME_TCP, ACTION_CONNECT, addresses[1], 443);
    use_port(SCHEME_TCP, ACTION_CONNECT, ipv4(203, 0, 113, 3), 80);
    assert_string_equal(folded(), "tcp connect api.test:443\ntcp connect 203.0.113.3:80\n");
}

TEST(any_byte_in_a_name_gives_a_valid_manifest) {
    for (int byte = 1; byte < 256; byte++) {
        const char *path = arena_printf(&arena, "/nowhere/odd/a%cb", byte);
        start(NULL);
        observations.command = path;
        observations_add_file(&observations, path, USE_READ);
        observations_add_socket(&observations, ACTION_CONNECT, arena_printf(&arena, "%s.sock", path));
        VEC_PUSH(&arena, &observations.args, path);
        VEC_PUSH(&arena, &observations.notes, path);
        assert_contains(folded(), "/nowhere/odd/");
    }
}

TEST(limits_have_headroom) {
    observations.peak_memory_bytes = 33 * MIB;
    observations.peak_processes = 9;
    assert_string_equal(folded(), "");
    assert_int_equal(draft.limits.memory_bytes, 128 * MIB);
    assert_int_equal(draft.limits.processes, 32);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, start, finish)

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(what_every_sandbox_has_needs_no_rule),
        CASE(many_files_fold_and_reading_never_becomes_writing),
        CASE(nothing_folds_into_a_sensitive_or_shared_place),
        CASE(temporary_names_become_their_lasting_folder),
        CASE(critical_rules_are_announced),
        CASE(ports_that_stay_inside_need_no_rule),
        CASE(a_reply_names_its_addresses_however_it_is_cut),
        CASE(any_byte_in_a_name_gives_a_valid_manifest),
        CASE(limits_have_headroom),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
