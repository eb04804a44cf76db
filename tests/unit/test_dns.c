#include "dice.h"
#include "rules.h"

#include "net/dns.h"

#define HEADER "\x12\x34\1\0\0\1\0\0\0\0\0\0"
#define BYTES(text) (const uint8_t *)(text), sizeof(text) - 1

static const char good[] = HEADER "\1A\4teST\0\0\1\0\1";

TEST(questions_get_their_verdicts) {
    static const struct {
        const uint8_t *bytes;
        size_t len;
        enum dns_code verdict;
    } cases[] = {
        { BYTES(good), DNS_OK },
        { BYTES(HEADER "\6x.test\0\0\1\0\1"), DNS_NO_SUCH_NAME },
        { BYTES(HEADER "\3x\0y\4test\0\0\1\0\1"), DNS_NO_SUCH_NAME },
        { BYTES(HEADER "\0\0\1\0\1"), DNS_NO_SUCH_NAME },
        { BYTES(HEADER "\1x\0\0\14\0\1"), DNS_NO_SUCH_NAME },
        { BYTES(HEADER "\1x\0\0\1\0\3"), DNS_UNSUPPORTED },
        { BYTES(HEADER "\300\14\0\1\0\1"), DNS_MALFORMED },
        { BYTES("\0\0\1\0\0\2\0\0\0\0\0\0\1x\0\0\1\0\1"), DNS_MALFORMED },
        { BYTES("\0\0\50\0"), DNS_UNSUPPORTED },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct dns_query query;
        assert_true(dns_parse(cases[i].bytes, cases[i].len, &query));
        assert_int_equal(query.verdict, cases[i].verdict);
    }
    assert_false(dns_parse(BYTES("\0\0\200\0"), &(struct dns_query){ 0 }));
}

TEST(a_reply_keeps_the_case_and_the_type) {
    static const char expected[] = "\x12\x34\x81\x80\0\1\0\1\0\0\0\0\1A\4teST\0\0\1\0\1"
                                   "\300\14\0\1\0\1\0\0\0\5\0\4\12\0\0\1";
    const struct address addresses[] = { address_from("[fd00::1]"), address_from("10.0.0.1") };
    struct dns_query query;
    AUTO_BUF struct buf reply = { 0 };
    assert_true(dns_parse(BYTES(good), &query));
    assert_string_equal(query.name.text, "a.test");
    dns_reply(&reply, &query, DNS_OK, addresses, COUNT(addresses), DNS_DATAGRAM_BYTES);
    assert_int_equal(reply.len, sizeof expected - 1);
    assert_memory_equal(reply.data, expected, reply.len);
}

TEST(a_cut_message_is_malformed) {
    for (size_t len = 0; len < sizeof good - 1; len++) {
        struct dns_query query = { .verdict = DNS_MALFORMED };
        assert_int_equal(dns_parse((const uint8_t *)good, len, &query), len >= 4);
        assert_int_equal(query.verdict, DNS_MALFORMED);
    }
}

/* Labels of any size, to either side of the longest name, and then a few bytes spoilt. */
static void random_message(uint64_t *seed, struct buf *out) {
    buf_add(out, BYTES(HEADER));
    for (unsigned labels = dice_roll(seed, 10); labels > 0; labels--) {
        uint8_t size = (uint8_t)(1 + dice_roll(seed, 64));
        buf_add(out, &size, 1);
        buf_printf(out, "x%.*s", size - 1,
                   "abcdefghijklmnopqrstuvwxyzabcdefghijklmnopqrstuvwxyzabcdefghijklm");
    }
    buf_add(out, BYTES("\0\0\1\0\1"));
    for (unsigned faults = dice_roll(seed, 3); faults > 0; faults--)
        out->data[dice_roll(seed, out->len)] = (char)dice_roll(seed, 256);
}

TEST(random_messages_get_replies_that_fit) {
    struct address addresses[DNS_MAX_ANSWERS];
    for (size_t i = 0; i < COUNT(addresses); i++)
        addresses[i] = address_from("10.0.0.1");
    uint64_t seed = 1;
    for (int i = 0; i < 20000; i++) {
        AUTO_BUF struct buf message = { 0 };
        AUTO_BUF struct buf reply = { 0 };
        struct dns_query query;
        random_message(&seed, &message);
        if (!dns_parse((const uint8_t *)message.data, message.len, &query))
            continue;
        dns_reply(&reply, &query, query.verdict, addresses, COUNT(addresses), DNS_DATAGRAM_BYTES);
        assert_in_range(reply.len, 12, DNS_DATAGRAM_BYTES);
        assert_memory_equal(reply.data, message.data, 2);
        assert_int_equal((reply.data[2] & 2) != 0, query.type == DNS_A); /* truncated */
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(questions_get_their_verdicts),
        cmocka_unit_test(a_reply_keeps_the_case_and_the_type),
        cmocka_unit_test(a_cut_message_is_malformed),
        cmocka_unit_test(random_messages_get_replies_that_fit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
