#include "rules.h"

#include "dice.h"

#define PIN "sha256/47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU="

static const char *const canonical[] = {
    "system use runtime",
    "file read /",
    "file read /**",
    "file write ~",
    "file readwrite $PWD/** at=/work optional",
    "file read \"/a b/\\\"\\\\\\*/**\" at=\"/c d\"",
    "file read \"/pages/[id].js\"",
    "file read /devices/é",
    "process spawn self",
    "process spawn /usr/** optional",
    "tcp connect api.example.com:443",
    "tcp connect *.example.com:8000-8099",
    "tcp connect *:*",
    "tcp connect 10.0.0.0/8:22",
    "udp connect [fd00::]/8:53",
    "tcp listen *:80 name=web",
    "tcp listen [::]:80",
    "udp listen localhost:5353",
    ("tls connect example.com:443 pin=" PIN),
    "http * *",
    ("http GET,POST https://example.com/v1/** rate=10/s auth=API_TOKEN header=X-Key pin=" PIN),
    "http HEAD http://[::1]:8080/a%20b/",
    "http * https://*.example.com:*/**",
    "unix connect /run/a.sock optional",
    "unix listen ~/a.sock",
    "env read _Path1",
    "secret read api-token",
    "device readwrite /dev/dri/** optional",
    "sys read /sys/** optional",
    "kernel call io_uring_setup",
    "log write main",
    "appdata readwrite /data quota=1GiB",
    "ipc serve redis port=6379",
    "ipc call cache",
    "service spawn worker",
    "powerbox pick dir",
    "share offer viewer",
};

TEST(every_scheme_keeps_its_canonical_text) {
    AUTO_ARENA struct arena a = { 0 };
    unsigned seen = 0;
    for (size_t i = 0; i < COUNT(canonical); i++) {
        struct rule rule = rule_from(&a, canonical[i]);
        assert_string_equal(rule_text(&a, &rule), canonical[i]);
        seen |= 1U << rule.scheme;
    }
    assert_int_equal(seen, (1U << SCHEME_COUNT) - 1);
}

TEST(other_spellings_are_normalised) {
    static const char *const cases[][2] = {
        { "  file  read \"//a/./b/\" ", "file read /a/b" },
        { "file read /a/** optional at=/b/**", "file read /a/** at=/b optional" },
        { "file read report.csv", "file read /w/d/report.csv" },
        { "file read ./**", "file read /w/d/**" },
        { "file read ../../../x", "file read /x" },
        { "file read ~x/$PWD", "file read /w/d/~x/$PWD" },
        { "file read $PWDX/~", "file read /w/d/$PWDX/~" },
        { "file read ~/a/../b", "file read ~/b" },
        { "file read $PWD/../b", "file read /w/b" },
        { "file read \"/a\n\xff\"", "file read \"/a\n\xff\"" },
        { "process spawn ./self", "process spawn /w/d/self" },
        { "tcp connect Example.COM.:1-65535", "tcp connect example.com:*" },
        { "tcp connect [::FFFF:10.0.0.0]/104:80-80", "tcp connect 10.0.0.0/8:80" },
        { "tcp connect [FD00:0::/8]:1", "tcp connect [fd00::]/8:1" },
        { "tcp connect 10.0.0.1/32:1", "tcp connect 10.0.0.1:1" },
        { "http POST,GET HTTPS://Example.com:443 rate=5/min", "http GET,POST https://example.com/ rate=5/m" },
        { "http GET http://a.test/%7e%2a/**", "http GET http://a.test/~%2A/**" },
        { "appdata readwrite /data/** quota=\"1.5 G\"", "appdata readwrite /data quota=1536MiB" },
    };
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct rule rule;
        struct err e;
        assert_succeeds(rule_parse(&a, cases[i][0], "/w/d", &rule, &e), &e);
        assert_string_equal(rule_text(&a, &rule), cases[i][1]);
    }
}

/* A rule, part of its error, and part of the hint. */
static const char *const refused[][3] = {
    { "", "no scheme", "SCHEME ACTION TARGET" },
    { "tcp connect", "no target", "example.com:443" },
    { "flie read /a", "unknown scheme 'flie'", "did you mean 'file'" },
    { "file raed /a", "unknown file action", "did you mean 'read'" },
    { "device write /dev/kvm", "unknown device action", "read, readwrite" },
    { "file read /a optinal", "unknown file option", "did you mean 'optional'" },
    { "file read /my files", "unknown file option", "double quotes" },
    { "system use runtme", "unknown target", "'runtime'" },
    { "http get *", "unknown HTTP method", "did you mean 'GET'" },
    { "http GET, *", "unknown HTTP method", "without spaces" },
    { "env read A optional", "take no options", "" },
    { "process spawn /a at=/b", "unknown process option", "optional" },
    { "file read /a optional optional", "twice", "" },
    { "file read /a optional=no", "takes no value", "" },
    { "file read /a at", "needs a value", "at=GUEST" },
    { "file read /a at=/b/**", "one file", "" },
    { "file read /a at=~/b", "absolute", "" },
    { "file read /a/*.txt", "glob", "FOLDER/**" },
    { "file read /a/**/b", "glob", "" },
    { "file read /a**", "glob", "" },
    { "file read /a/?", "glob", "" },
    { "file read \"/a/*\\*\"", "glob", "" },
    { "file read \"/a", "not closed", "" },
    { "file read \"/a\\", "escape", "" },
    { "file read \"/a\"/**", "middle of a word", "" },
    { "file read \"\"", "empty", "" },
    { "file read /a\x1b", "control character U+001B", "" },
    { "file read /a\xc2\x85", "control character U+0085", "" },
    { "file read /a\xc0\xaf", "UTF-8", "" },
    { "file read /a/../b", "'..'", "" },
    { "file read a", "relative", "$PWD" },
    { "file read ~bob/a", "relative", "" },
    { "file read $HOME/a", "relative", "~/" },
    { "file read //dev/./kvm", "in /dev", "device read" },
    { "file read /sys/**", "in /sys", "sys read" },
    { "file read /proc/1", "in /proc", "of its own" },
    { "device read ~/dev/a", "path in /dev", "" },
    { "sys read /system", "path in /sys", "" },
    { "unix connect @bus", "abstract", "" },
    { "appdata readwrite /**", "root", "" },
    { "env read A*", "variable", "" },
    { "secret read ../a", "valid name", "" },
    { "kernel call 42", "system call", "" },
    { "service spawn Worker", "valid name", "" },
    { "ipc call a port=0", "not a port", "" },
    { "tcp connect a.test", "no port", "" },
    { "tcp connect a.test:0", "not a port", "" },
    { "tcp connect a.test:65536", "not a port", "" },
    { "tcp connect a.test:9-8", "not a port", "" },
    { "tcp connect ::1:80", "colons", "brackets" },
    { "tcp connect [fe80::1%eth0]:80", "IPv6", "zone" },
    { "tcp connect 010.1.1.1:80", "ambiguous", "" },
    { "tcp connect 0x7f.1:80", "ambiguous", "" },
    { "tcp connect 0X7F000001:80", "ambiguous", "" },
    { "tcp connect 2130706433:80", "ambiguous", "" },
    { "tcp connect 10.0.0.1/8:80", "host bits", "10.0.0.0/8" },
    { "tcp connect 10.0.0.0/33:80", "prefix length", "" },
    { "tcp connect 0.0.0.0:80", "unspecified", "localhost" },
    { "tcp connect bücher.test:80", "punycode", "" },
    { "tcp connect a.*.test:80", "wildcard", "" },
    { "tcp connect https://a.test", "URL", "http rule" },
    { "tcp connect a.test:80 name=x", "tcp listen", "" },
    { "tcp listen a.test:80", "cannot listen", "localhost" },
    { "tcp listen 10.0.0.0/8:80", "cannot listen", "" },
    { "tls connect a.test:443 pin=sha256/AAAA", "not a pin", "" },
    { "http GET a.test", "https://", "" },
    { "http GET https://u:p@a.test/", "password", "auth=" },
    { "http GET https://a.test/*/b", "glob", "" },
    { "http GET https://a.test/a?b", "query", "" },
    { "http GET http://a.test/ pin=" PIN, "https://", "" },
    { "http * * auth=token", "any host", "" },
    { "http * * rate=10", "not a rate", "10/s" },
    { "http * https://a.test/ header=X", "needs auth", "" },
    { "http * https://a.test/ auth=t header=host", "cannot carry", "" },
};

TEST(errors_name_the_cause_and_the_remedy) {
    AUTO_ARENA struct arena a = { 0 };
    for (size_t i = 0; i < COUNT(refused); i++) {
        struct rule rule;
        struct err e;
        if (rule_parse(&a, refused[i][0], NULL, &rule, &e) == 0)
            fail_msg("accepted: %s", refused[i][0]);
        assert_contains(e.msg, refused[i][1]);
        assert_contains(e.hint, refused[i][2]);
    }
}

TEST(anchors_expand_when_known) {
    AUTO_ARENA struct arena a = { 0 };
    struct anchors anchors = { .home = "/home/u" };
    struct rule rule = rule_from(&a, "file read ~/**");
    assert_string_equal(path_target_expand(&a, &rule.path, &anchors), "/home/u");
    rule = rule_from(&a, "file read $PWD/a");
    assert_null(path_target_expand(&a, &rule.path, &anchors));
    struct err e;
    assert_fails(rule_parse(&a, "file read ~/a/../../b", "/", &rule, &e), &e, "leaves the home");
}

TEST(a_deny_takes_no_options) {
    AUTO_ARENA struct arena a = { 0 };
    struct err e;
    struct rule rule = rule_from(&a, "file read /a/**");
    assert_succeeds(rule_check_deny(&rule, &e), &e);
    rule = rule_from(&a, "file read /a at=/b");
    assert_fails(rule_check_deny(&rule, &e), &e, "'at=/b' means nothing");
    rule = rule_from(&a, "http * * rate=1/s");
    assert_fails(rule_check_deny(&rule, &e), &e, "rate=");
}

static bool same_text(const char *a, const char *b) {
    return a && b ? text_equal(a, b) : a == b;
}

static bool same_rule(const struct rule *a, const struct rule *b) {
    const struct endpoint *x = &a->endpoint;
    const struct endpoint *y = &b->endpoint;
    return a->scheme == b->scheme && a->actions == b->actions && a->path.anchor == b->path.anchor &&
           same_text(a->path.text, b->path.text) && a->path.tree == b->path.tree &&
           same_text(a->word, b->word) && x->kind == y->kind && same_text(x->name, y->name) &&
           network_contains(&x->network, &y->network) && network_contains(&y->network, &x->network) &&
           x->ports.first == y->ports.first && x->ports.last == y->ports.last &&
           a->url.scheme == b->url.scheme && same_text(a->url.path, b->url.path) &&
           a->url.tree == b->url.tree && same_text(a->at.text, b->at.text) && a->optional == b->optional &&
           a->port == b->port && same_text(a->listener, b->listener) && same_text(a->pin, b->pin) &&
           same_text(a->auth, b->auth) && same_text(a->header, b->header) && a->rate.count == b->rate.count &&
           a->rate.period_s == b->rate.period_s && a->quota_bytes == b->quota_bytes;
}

static const char *mutate(struct arena *a, uint64_t *seed, const char *text) {
    static const char *const pieces[] = { "",  " ", "\"", "\\",   "\\\"",     "\\*", "*", "/**",
                                          "/", ".", "..", "~",    "$PWD",     "=",   ":", "-",
                                          "[", "]", "?",  "%",    "%2A",      "%25", "0", "7",
                                          "A", "é", "\n", "\xff", " optional" };
    size_t len = strlen(text);
    size_t at = len - dice_roll(seed, len * 2 / 3 + 1);
    size_t cut = dice_roll(seed, 3);
    return arena_printf(a, "%.*s%s%s", (int)at, text, DICE_PICK(seed, pieces),
                        at + cut < len ? text + at + cut : "");
}

TEST(whatever_parses_survives_a_round_trip) {
    uint64_t seed = 1;
    unsigned accepted = 0;
    for (int round = 0; round < 40000; round++) {
        AUTO_ARENA struct arena a = { 0 };
        const char *text = DICE_PICK(&seed, canonical);
        for (unsigned edits = 1 + dice_roll(&seed, 3); edits > 0; edits--)
            text = mutate(&a, &seed, text);
        const char *cwd = dice_roll(&seed, 2) ? "/odd */\"dir\\" : NULL;
        struct rule rule;
        struct rule again;
        struct err e;
        if (rule_parse(&a, text, cwd, &rule, &e) < 0)
            continue;
        accepted++;
        const char *printed = rule_text(&a, &rule);
        if (rule_parse(&a, printed, cwd ? "/elsewhere" : NULL, &again, &e) < 0 || !same_rule(&rule, &again))
            fail_msg("'%s' came back as '%s'", text, printed);
    }
    assert_true(accepted > 2000);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_scheme_keeps_its_canonical_text),
        cmocka_unit_test(other_spellings_are_normalised),
        cmocka_unit_test(errors_name_the_cause_and_the_remedy),
        cmocka_unit_test(anchors_expand_when_known),
        cmocka_unit_test(a_deny_takes_no_options),
        cmocka_unit_test(whatever_parses_survives_a_round_trip),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
