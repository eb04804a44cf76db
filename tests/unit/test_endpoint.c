#include "rules.h"

TEST(addresses_have_a_class) {
    static const struct {
        enum address_class class;
        const char *addresses;
    } cases[] = {
        { ADDRESS_PUBLIC,
          "1.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 203.0.113.10 223.255.255.255 "
          "[2001:db8::1] [64:ff9b::192.0.2.1] [2002:c000:201::1]" },
        { ADDRESS_PRIVATE,
          "10.0.0.0 100.64.0.0 100.127.255.255 172.31.255.255 192.168.0.1 [fc00::] [fdff::1] [fec0::1] "
          "[::ffff:10.0.0.1] [64:ff9b::10.0.0.1] [64:ff9b:1::1] [2002:a00:1::1]" },
        { ADDRESS_LOOPBACK,
          "127.0.0.1 127.255.255.255 [::1] [::ffff:7f00:1] [64:ff9b::7f00:1] [2002:7f00:1::]" },
        { ADDRESS_LINK_LOCAL, "169.254.0.1 [fe80::1] [febf::1] [64:ff9b::169.254.0.1]" },
        { ADDRESS_UNSPECIFIED, "0.0.0.0 [::] [::ffff:0.0.0.0]" },
        { ADDRESS_RESERVED, "0.0.0.1 224.0.0.1 255.255.255.255 [ff02::1] [::127.0.0.1] [2001::1] [4000::]" },
    };
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(cases); i++) {
        for (char *rest = arena_strdup(&a, cases[i].addresses); rest;) {
            const char *text = strsep(&rest, " ");
            struct address address = address_from(text);
            if (address_classify(&address) != cases[i].class)
                fail_msg("%s has class %d", text, address_classify(&address));
        }
    }
}

/* The covering test is exact only if a network claims no class that none of its addresses has. */
TEST(a_network_has_the_classes_of_its_halves) {
    static const char *const targets[] = { "0.0.0.0",           "10.0.0.0",      "100.64.0.0", "127.0.0.1",
                                           "169.254.0.0",       "172.16.0.0",    "192.0.0.0",  "192.168.0.0",
                                           "198.18.0.0",        "224.0.0.0",     "[::1]",      "[64:ff9b::]",
                                           "[64:ff9b::7f00:1]", "[64:ff9b:1::]", "[2001::]",   "[2002::]",
                                           "[2002:a9fe::]",     "[fc00::]",      "[fe80::]" };
    for (size_t i = 0; i < COUNT(targets); i++) {
        struct address address = address_from(targets[i]);
        struct network target = network_of(&address);
        for (struct network network = { 0 }; !network_is_single(&network);) {
            struct network halves[2];
            network_halve(&network, halves);
            assert_int_equal(network_classes(&network),
                             network_classes(&halves[0]) | network_classes(&halves[1]));
            assert_true(network_contains(&halves[0], &target) != network_contains(&halves[1], &target));
            network = halves[network_contains(&halves[1], &target)];
        }
    }
}

TEST(names_from_raw_bytes) {
    struct host_name name;
    struct err e;
    assert_succeeds(host_name_parse("_Srv.EXAMPLE.com.xyz", 17, &name, &e), &e);
    assert_string_equal(name.text, "_srv.example.com");
    assert_fails(host_name_parse("a.test\0.b", 9, &name, &e), &e, "only letters");
    assert_fails(host_name_parse("a.test..", 8, &name, &e), &e, "empty label");
    assert_fails(host_name_parse("", 0, &name, &e), &e, "empty label");
    assert_fails(host_name_parse("*.test", 6, &name, &e), &e, "wildcard");
    assert_fails(host_name_parse("192.0.2.1", 9, &name, &e), &e, "like an address");

    char longest[254];
    memset(longest, 'a', sizeof longest);
    assert_fails(host_name_parse(longest, 64, &name, &e), &e, "longer than 63");
    longest[63] = longest[127] = longest[191] = '.';
    assert_succeeds(host_name_parse(longest, 253, &name, &e), &e);
    assert_fails(host_name_parse(longest, 254, &name, &e), &e, "longer than 253");
}

TEST(request_paths) {
    AUTO_ARENA struct arena a = { 0 };
    const char *path = NULL;
    struct err e;
    assert_succeeds(url_path_parse(&a, "/%61%3ab/.../*/?q", 15, &path, &e), &e);
    assert_string_equal(path, "/a:b/.../*/");
    static const char *const bad[] = { "",      "a",       "/..",    "/a/./b", "/%2e%2E/a",
                                       "/.%2e", "/..;x/a", "/%252e", "/a%2fb", "/a%5Cb",
                                       "/a\\b", "//a",     "/a%00",  "/a%0d",  "/%",
                                       "/%4",   "/%zz",    "/a?b",   "/a#b" };
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_fails(url_path_parse(&a, bad[i], strlen(bad[i]), &path, &e), &e, "URL path");
    assert_int_equal(method_of("PATCH"), METHOD_PATCH);
    assert_int_equal(method_of("get"), METHOD_OTHER);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_have_a_class),
        cmocka_unit_test(a_network_has_the_classes_of_its_halves),
        cmocka_unit_test(names_from_raw_bytes),
        cmocka_unit_test(request_paths),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
