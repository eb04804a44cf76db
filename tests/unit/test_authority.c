#include "rules.h"

#define PIN_A "sha256/AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
#define PIN_B "sha256/BAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="

TEST(requests_written_as_rules) {
    static const struct {
        const char *rules, *request;
        bool allowed;
    } cases[] = {
        { "", "system use runtime", false },
        { "file read /a/**", "file read /ab", false },
        { "file read /a/** at=/b", "file read /a/x", true },
        { "file read /a/** at=/b", "file read /b/x", false },
        { "file read /**", "file read ~/a", false },
        { "file read /**; !file read /a", "file read /a/b", false },
        { "file read /**", "device read /dev/kvm", false },
        { "process spawn /**", "process spawn self", false },
        { "process spawn self", "process spawn /self", false },
        { "process spawn self; !process spawn /**", "process spawn self", true },
        { "device readwrite /dev/dri/**", "device read /dev/dri/card0", true },
        { "unix connect /run/a", "unix listen /run/a", false },
        { "env read A; !env read AB", "env read A", true },
        { "env read A", "env read AB", false },
        { "log write a", "log read a", false },
        { "ipc call a port=1", "ipc call a", true },
        { "powerbox pick file", "powerbox pick dir", false },
        { "appdata readwrite /d quota=1M", "appdata readwrite /d", true },
        { "appdata readwrite /d quota=1M", "appdata readwrite /d quota=2M", false },
        { "tcp connect *:*", "udp connect a.test:53", false },
        { "tcp connect *:*", "tcp listen *:80", false },
        { "tcp connect *:*", "tls connect a.test:443", false },
        { "tcp connect *:*", "tcp connect localhost:80", false },
        { "tcp connect 0.0.0.0/1:*; tcp connect 128.0.0.0/1:*", "tcp connect 0.0.0.0/0:80", true },
        { "tcp connect [::]/0:*", "tcp connect 192.0.2.1:80", false },
        { "udp connect 0.0.0.0/0:*", "udp connect 224.0.0.251:5353", false },
        { "udp connect 224.0.0.0/4:*", "udp connect 224.0.0.251:5353", true },
        { "tcp listen *:80", "tcp listen [::]:80", true },
        { "tcp listen 0.0.0.0:80", "tcp listen 127.0.0.1:80", true },
        { "tcp listen 0.0.0.0:80", "tcp listen [::]:80", false },
        { "tcp listen localhost:80", "tcp listen [::1]:80", true },
        { "tcp listen localhost:80", "tcp listen 0.0.0.0:80", false },
        { "tcp listen *:80; !tcp listen 10.0.0.1:*", "tcp listen [::]:80", false },
        { "tcp listen *:80; !tcp connect *:*", "tcp listen *:80", true },
        { "tls connect a.test:443 pin=" PIN_A, "tls connect a.test:443", true },
        { "tls connect a.test:443 pin=" PIN_A, "tls connect a.test:443 pin=" PIN_B, false },
        { "tls connect *:*; !tcp connect a.test:*", "tls connect a.test:443", false },
        { "http * *", "http DELETE http://a.test:81/x", true },
        { "http * *", "http GET http://127.0.0.1/", false },
        { "http * *; !tcp connect a.test:443", "http GET https://a.test/x", false },
        { "http * *; !tls connect a.test:*", "http GET https://a.test/x", false },
        { "http * *; !tls connect a.test:*", "http GET http://a.test/x", true },
        { "http * *; !http * https://a.test/admin/", "http GET https://a.test/%61dmin/x", false },
        { "http * http://*:*/**; http * https://*:*/**", "http * *", true },
        { "http GET,HEAD,POST,PUT,PATCH,DELETE,OPTIONS *", "http * *", false },
        { "http GET https://a.test/v1/**", "http GET https://a.test/v1/", true },
        { "http GET https://a.test/v1/**", "http GET https://a.test/v10", false },
        { "http GET https://a.test/**", "http GET http://a.test:443/", false },
        { "http GET https://a.test/a", "http GET https://a.test/a/", false },
        { "http GET * rate=60/m", "http GET * rate=1/s", true },
        { "http GET * rate=60/m", "http GET * rate=2/s", false },
        { "http GET * rate=1/s", "http GET * rate=60/m", false },
        { "http * *", "http GET https://a.test/ auth=t", false },
        { "http * https://a.test/** auth=t header=X", "http GET https://a.test/ auth=t header=x", true },
        { "http * https://a.test/** auth=t header=X", "http GET https://a.test/ auth=t", false },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        struct authority authority = authority_from(&a, cases[i].rules);
        struct rule request = rule_from(&a, cases[i].request);
        if (authority_decide(&authority, &request).allowed != cases[i].allowed)
            fail_msg("'%s' under '%s'", cases[i].request, cases[i].rules);
    }
}

TEST(addresses_in_disguise) {
    static const struct {
        const char *rules, *name, *address;
        bool allowed;
    } cases[] = {
        { "tcp connect a.test:80", "a.test", "0.0.0.0", false },
        { "tcp connect 0.0.0.0/0:80; tcp connect 0.0.0.0/8:80", NULL, "0.0.0.0", false },
        { "tcp connect a.test:80", "a.test", "[::ffff:127.0.0.1]", false },
        { "tcp connect *:80", "a.test", "[64:ff9b::10.0.0.1]", false },
        { "tcp connect *:80", "a.test", "[64:ff9b::192.0.2.1]", true },
        { "tcp connect *:80; !tcp connect 192.0.2.0/24:*", NULL, "[64:ff9b::192.0.2.1]", false },
        { "tcp connect *:80; !tcp connect 192.0.2.1:*", NULL, "[2002:c000:201::5]", false },
        { "tcp connect localhost:80", "localhost", "192.0.2.1", false },
        { "tcp connect localhost:80", NULL, "[64:ff9b::127.0.0.1]", false },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        struct authority authority = authority_from(&a, cases[i].rules);
        struct rule request = connection_to(cases[i].name, cases[i].address, 80);
        if (authority_decide(&authority, &request).allowed != cases[i].allowed)
            fail_msg("%s under '%s'", cases[i].address, cases[i].rules);
    }
}

TEST(the_deciding_rule_is_named) {
    AUTO_ARENA struct arena a = { 0 };
    struct authority authority = authority_from(
        &a, "http * *; http GET https://a.test/** auth=t; http * https://a.test/**; !env read A");
    struct rule request = rule_from(&a, "http GET https://a.test/x");
    assert_ptr_equal(authority_decide(&authority, &request).rule, &authority.allow.items[1]);
    assert_null(authority_forbids(&authority, &request));
    request = rule_from(&a, "env read A");
    assert_ptr_equal(authority_decide(&authority, &request).rule, &authority.deny.items[0]);
    assert_ptr_equal(authority_forbids(&authority, &request), &authority.deny.items[0]);
    request = rule_from(&a, "env read B");
    assert_null(authority_decide(&authority, &request).rule);
    assert_true(authority_mentions(&authority, SCHEME_HTTP));
    assert_false(authority_mentions(&authority, SCHEME_ENV));
}

TEST(names_that_may_be_looked_up) {
    static const struct {
        const char *rules, *name;
        bool allowed;
    } cases[] = {
        { "udp connect a.test:53", "a.test", true },
        { "tls connect a.test:443", "x.a.test", false },
        { "tls connect *.a.test:443", "y.x.a.test", true },
        { "tls connect *.a.test:443", "a.test", false },
        { "http * *", "a.test", true },
        { "tcp connect 0.0.0.0/0:*; tcp listen *:*; tcp connect localhost:*; env read A", "a.test", false },
        { "tcp connect localhost:80", "localhost", true },
        { "tcp connect *:*", "localhost", false },
        { "tcp connect localhost:80; !tcp connect localhost:*", "localhost", false },
        { "tcp connect *:80-81; !tcp connect a.test:80", "a.test", true },
        { "tcp connect *:80-81; !tcp connect a.test:80; !tcp connect *.test:81", "a.test", false },
        { "tcp connect a.test:80; !udp connect *:*; !tcp connect 0.0.0.0/0:*", "a.test", true },
        { "tcp connect a.test:80; !tcp connect [::]/0:*; !tcp connect 0.0.0.0/0:*", "a.test", false },
        { "http * *; !http * https://a.test/**", "a.test", true },
        { "http * *; !tcp connect a.test:*", "a.test", false },
        { "http GET https://a.test/v1/**; !http * https://a.test/v1", "a.test", false },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        struct authority authority = authority_from(&a, cases[i].rules);
        if (authority_may_resolve(&authority, cases[i].name) != cases[i].allowed)
            fail_msg("%s under '%s'", cases[i].name, cases[i].rules);
    }
}

TEST(ten_thousand_rules_share_one_request) {
    AUTO_ARENA struct arena a = { 0 };
    struct authority authority = { 0 };
    for (int i = 0; i < 10000; i++)
        VEC_PUSH(&a, &authority.allow,
                 rule_from(&a, arena_printf(&a, "tcp connect 10.0.0.%d:%d", i % 16, 1 + i / 16)));
    struct rule request = rule_from(&a, "tcp connect 10.0.0.0/28:1-625");
    assert_true(authority_decide(&authority, &request).allowed);
    authority.allow.len--;
    assert_false(authority_decide(&authority, &request).allowed);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(requests_written_as_rules),
        cmocka_unit_test(addresses_in_disguise),
        cmocka_unit_test(the_deciding_rule_is_named),
        cmocka_unit_test(names_that_may_be_looked_up),
        cmocka_unit_test(ten_thousand_rules_share_one_request),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
