#include "rules.h"

#include "policy/severity.h"

static void expect(const char *severity, const struct anchors *anchors, const char *rules) {
    AUTO_ARENA struct arena a = { 0 };
    struct authority authority = authority_from(&a, rules);
    VEC_FOR (rule, &authority.allow) {
        const char *got = severity_name(severity_of_rule(rule, anchors));
        if (!text_equal(got, severity))
            fail_msg("'%s' is %s, not %s", rule_text(&a, rule), got, severity);
    }
}

static const struct anchors unknown = { 0 };

TEST(by_scheme) {
    expect("LOW", &unknown, "system use runtime; log write a; appdata readwrite /etc; powerbox pick dir");
    expect("MEDIUM", &unknown, "env read A; ipc call a; share offer a; process spawn self");
    expect("HIGH", &unknown,
           "tcp listen *:1; udp connect *:1; tls connect *:1; http * *; unix connect /a; secret read a; "
           "service spawn a");
    expect("CRITICAL", &unknown, "device read /dev/kvm; sys read /sys/**; kernel call bpf");
}

TEST(by_path) {
    expect("MEDIUM", &unknown,
           "file read /etc/weather/**; file read /usr/**; file readwrite /srv/**; file write /homework; file "
           "write /optional;"
           "file readwrite $PWD/**; file write /srv/.github/**; file read /srv/.git/hooks/**; process spawn "
           "/usr/bin/git; process spawn ~/**");
    expect("HIGH", &unknown,
           "file read ~/**; file write ~/project/**; file read /home/**; file write /home/u/a; file read "
           "/root/a; file read /etc/**;"
           "file read /etc/shadow; file read /etc/ssh/key; file write /run/secrets/a; process spawn ~/tool; "
           "process spawn /etc/shadow; file read /etc/secrets/**; file read /etc/credstore.encrypted/a");
    expect("CRITICAL", &unknown,
           "file read /**; file write /usr/local/a; file write /etc/a; file write /var/**; file write ~/**; "
           "file write /home/**;"
           "file write /home/u/**; file write /root/.bashrc; file write ~/.config/**; file readwrite "
           "~/.ssh/config; file write ~/bin/a;"
           "file write /srv/.git/hooks/pre-commit; file write $PWD/.git/**");
}

TEST(known_anchors_only_raise_it) {
    expect("HIGH", &(struct anchors){ .home = "/srv/u" }, "file read /srv/**; file read /srv/u/a");
    expect("CRITICAL", &(struct anchors){ .home = "/srv/u" }, "file write /srv/**; file write /srv/u/.zshrc");
    expect("HIGH", &(struct anchors){ .pwd = "/home/u/project" }, "file readwrite $PWD/**");
    expect("CRITICAL", &(struct anchors){ .pwd = "/home/u" }, "file readwrite $PWD/**");
    expect("CRITICAL", &(struct anchors){ "/", "/" }, "file read $PWD/**; file read ~/**");
    expect("HIGH", &(struct anchors){ .home = "/" }, "file read ~/a; file read /.ssh/id");
    expect("MEDIUM", &(struct anchors){ .home = "/" }, "file read /srv/a");
}

TEST(of_a_whole_authority) {
    AUTO_ARENA struct arena a = { 0 };
    struct authority authority = authority_from(&a, "!kernel call bpf");
    assert_int_equal(severity_of_authority(&authority, &unknown), SEVERITY_LOW);
    authority = authority_from(&a, "log write a; http * *; env read A");
    assert_int_equal(severity_of_authority(&authority, &unknown), SEVERITY_HIGH);
}

TEST(places_for_secrets) {
    assert_true(severity_reaches_secrets("/home/u", true, &unknown));
    assert_true(severity_reaches_secrets("/home/u/.config", true, &unknown));
    assert_true(severity_reaches_secrets("/root/.aws/credentials", false, &unknown));
    assert_true(severity_reaches_secrets("/srv/u/.netrc", false, &(struct anchors){ .home = "/srv/u" }));
    assert_false(severity_reaches_secrets("/home/u", false, &unknown));
    assert_false(severity_reaches_secrets("/home/u/project", true, &unknown));
    assert_false(severity_reaches_secrets("/home/u/.sshx", true, &unknown));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(by_scheme),
        cmocka_unit_test(by_path),
        cmocka_unit_test(known_anchors_only_raise_it),
        cmocka_unit_test(of_a_whole_authority),
        cmocka_unit_test(places_for_secrets),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
