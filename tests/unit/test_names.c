#include "rules.h"

#include "monitor/net/names.h"

TEST(an_address_has_each_of_its_names_once) {
    CLEANUP(names_done) struct names names = { 0 };
    const struct address shared = address_from("10.0.0.1");
    const struct address other = address_from("10.0.0.2");
    names_add(&names, "a.test", &shared);
    names_add(&names, "b.test", &shared);
    names_add(&names, "a.test", &shared);
    size_t cursor = 0;
    assert_string_equal(names_next(&names, &shared, &cursor), "a.test");
    assert_string_equal(names_next(&names, &shared, &cursor), "b.test");
    assert_null(names_next(&names, &shared, &cursor));
    assert_null(names_next(&names, &other, &(size_t){ 0 }));
}

TEST(a_full_table_forgets_the_stalest) {
    CLEANUP(names_done) struct names names = { 0 };
    const struct address fresh = address_from("10.0.0.1");
    const struct address stale = address_from("10.0.0.2");
    names_add(&names, "a.test", &stale);
    for (uint32_t i = 0; i < 5000; i++) {
        const struct address filler = address_from_ipv4((uint8_t[]){ 11, 0, (uint8_t)(i >> 8), (uint8_t)i });
        names_add(&names, "a.test", &fresh);
        names_add(&names, "b.test", &filler);
    }
    assert_true(names.len < 5000);
    assert_non_null(names_next(&names, &fresh, &(size_t){ 0 }));
    assert_null(names_next(&names, &stale, &(size_t){ 0 }));
}

TEST(where_a_name_may_lead) {
    static const struct {
        const char *rules, *address;
        bool allowed;
    } cases[] = {
        { "tcp connect a.test:80", "203.0.113.2", true },
        { "tcp connect a.test:80", "10.0.0.1", true },
        { "tcp connect a.test:80", "127.0.0.1", false },
        { "tcp connect a.test:80", "[::1]", false },
        { "tcp connect a.test:80", "0.0.0.0", false },
        { "tcp connect a.test:80", "169.254.169.254", false },
        { "tcp connect a.test:80", "[::ffff:169.254.169.254]", false },
        { "tcp connect a.test:80", "[64:ff9b::a9fe:a9fe]", false },
        { "tcp connect a.test:80", "[fe80::1]", false },
        { "tcp connect b.test:80", "203.0.113.2", false },
        { "udp connect *.test:80", "203.0.113.2", true },
        { "udp connect *.test:80", "10.0.0.1", false },
        { "udp connect *.test:80", "100.100.100.200", false },
        { "udp connect *.test:80", "[fd00:ec2::254]", false },
        { "udp connect *:*", "169.254.169.254", false },
        { "udp connect *.test:80; udp connect 10.0.0.0/8:80", "10.0.0.1", true },
        { "tcp connect a.test:80; tcp connect localhost:80", "127.0.0.1", true },
        { "tcp connect a.test:80; tcp connect 169.254.1.1:80", "169.254.1.1", true },
        { "tcp connect a.test:80; !tcp connect 10.0.0.0/8:*", "10.0.0.1", false },
        { "tcp connect a.test:80; !tcp connect 10.0.0.0/8:81", "10.0.0.1", true },
        { "tcp listen *:80", "203.0.113.2", false },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        const struct authority authority = authority_from(&a, cases[i].rules);
        const struct address address = address_from(cases[i].address);
        if (authority_may_reach(&authority, "a.test", &address) != cases[i].allowed)
            fail_msg("%s under '%s'", cases[i].address, cases[i].rules);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_address_has_each_of_its_names_once),
        cmocka_unit_test(a_full_table_forgets_the_stalest),
        cmocka_unit_test(where_a_name_may_lead),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
