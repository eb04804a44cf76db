#include "unit.h"

#include <openssl/ssl.h>

#include "dice.h"
#include "helpers/gateway/hello.h"

#define BYTES(literal) (literal), sizeof(literal) - 1
#define PROTOCOLS "\2h2\10http/1.1"
#define NAMED_A "\0\0\0\6\0\4\0\0\1a"

static struct hello hello;
static struct err e;

/* From a copy of the exact size, so that the sanitizer sees any read past the end. */
static int parse(const char *bytes, size_t len) {
    AUTO_FREE uint8_t *copy = mem_alloc(len ? len : 1, 1);
    if (bytes)
        memcpy(copy, bytes, len);
    return hello_parse(copy, len, &hello, &e);
}

static struct buf real_hello(const char *name, int version) {
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *tls = SSL_new(context);
    SSL_set_bio(tls, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    assert_true(SSL_set_max_proto_version(tls, version));
    assert_true(!name || SSL_set_tlsext_host_name(tls, name));
    assert_int_equal(SSL_set_alpn_protos(tls, (const uint8_t *)PROTOCOLS, sizeof PROTOCOLS - 1), 0);
    assert_int_equal(SSL_get_error(tls, SSL_connect(tls)), SSL_ERROR_WANT_READ);
    char *bytes = NULL;
    long len = BIO_get_mem_data(SSL_get_wbio(tls), &bytes);
    struct buf wire = { 0 };
    buf_add(&wire, bytes, (size_t)len);
    SSL_free(tls);
    SSL_CTX_free(context);
    return wire;
}

static void put_number(struct buf *out, size_t len, size_t number) {
    while (len--)
        buf_add(out, &(uint8_t){ (uint8_t)(number >> 8 * len) }, 1);
}

static void put_zeros(struct buf *out, size_t len) {
    memset(buf_reserve(out, len), 0, len);
    buf_commit(out, len);
}

/* Its extensions are `padding` bytes of one that means nothing, and then those given. */
static struct buf made_hello(size_t padding, const char *extensions, size_t len, size_t record_bytes) {
    AUTO_BUF struct buf message = { 0 };
    put_number(&message, 1, 1);
    put_number(&message, 3, 47 + padding + len);
    buf_puts(&message, "\3\3");
    put_zeros(&message, 32);
    buf_add(&message, BYTES("\0\0\2\x13\1\1\0"));
    put_number(&message, 2, 4 + padding + len);
    put_number(&message, 2, 21);
    put_number(&message, 2, padding);
    put_zeros(&message, padding);
    buf_add(&message, extensions, len);
    struct buf wire = { 0 };
    for (size_t at = 0; at < message.len; at += record_bytes) {
        size_t part = message.len - at < record_bytes ? message.len - at : record_bytes;
        buf_puts(&wire, "\x16\3\1");
        put_number(&wire, 2, part);
        buf_add(&wire, message.data + at, part);
    }
    return wire;
}

TEST(real_hellos_are_read_only_when_whole) {
    static const int versions[] = { TLS1_2_VERSION, TLS1_3_VERSION };
    for (size_t i = 0; i < COUNT(versions); i++) {
        AUTO_BUF struct buf wire = real_hello("API.Example.com.", versions[i]);
        for (size_t len = 0; len < wire.len; len++)
            assert_int_equal(parse(wire.data, len), 0);
        assert_int_equal(parse(wire.data, wire.len), 1);
        assert_string_equal(hello.name.text, "api.example.com");
        assert_int_equal(hello.protocols_len, sizeof PROTOCOLS - 1);
        assert_memory_equal(hello.protocols, PROTOCOLS, hello.protocols_len);
        buf_add(&wire, BYTES("\x14\3\3\0\1\1")); /* as before early data */
        assert_int_equal(parse(wire.data, wire.len), 1);
    }
}

TEST(an_address_is_no_name) {
    static const char *const names[] = { NULL, "127.0.0.1", "::1", "[fd00::1]" };
    for (size_t i = 0; i < COUNT(names); i++) {
        AUTO_BUF struct buf wire = real_hello(names[i], TLS1_3_VERSION);
        assert_int_equal(parse(wire.data, wire.len), 1);
        assert_string_equal(hello.name.text, "");
    }
}

TEST(the_name_may_come_last_after_many_records) {
    static const size_t sizes[] = { 1, 3, 1000, 16384 };
    for (size_t i = 0; i < COUNT(sizes); i++) {
        AUTO_BUF struct buf wire = made_hello(9000, BYTES(NAMED_A), sizes[i]);
        assert_int_equal(parse(wire.data, wire.len - 1), 0);
        assert_int_equal(parse(wire.data, wire.len), 1);
        assert_string_equal(hello.name.text, "a");
    }
}

TEST(doubtful_extensions_are_refused) {
    static const struct {
        const char *bytes;
        size_t len;
        const char *error;
    } cases[] = {
        { BYTES(NAMED_A NAMED_A), "server_name extension twice" },
        { BYTES("\0\0\0\12\0\10\0\0\1a\0\0\1b"), "several server names" },
        { BYTES("\0\0\0\6\0\4\1\0\1a"), "unknown kind" },
        { BYTES("\0\0\0\6\0\4\0\0\2a"), "server name has a wrong length" },
        { BYTES("\0\0\0\7\0\4\0\0\1ab"), "server name has a wrong length" },
        { BYTES("\0\0\0\5\0\3\0\0\0"), "not a host name" },
        { BYTES("\0\0\0\10\0\6\0\0\3a\0b"), "not a host name" },
        { BYTES(NAMED_A "\0"), "an extension has a wrong length" },
        { BYTES("\0\20\0\3\0\1\0"), "protocol's name" },
        { BYTES("\0\20\0\2\0\0"), "list of protocols" },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_BUF struct buf wire = made_hello(0, cases[i].bytes, cases[i].len, 1000);
        assert_fails(parse(wire.data, wire.len), &e, cases[i].error);
    }
}

TEST(bad_framing_is_refused) {
    assert_fails(parse(BYTES("G")), &e, "does not start with a TLS hello");
    assert_fails(parse(BYTES("\x16\3\1\0\4\2\0\0\0")), &e, "does not start with a TLS hello");
    assert_fails(parse(BYTES("\x16\3\1\0\0")), &e, "a record has a wrong length");
    assert_fails(parse(BYTES("\x16\3\1\x40\1")), &e, "a record has a wrong length");
    assert_fails(parse(BYTES("\x16\3\1\0\4\1\1\0\1")), &e, "longer than");
    AUTO_BUF struct buf endless = made_hello(20000, BYTES(NAMED_A), 1);
    assert_int_equal(parse(endless.data, HELLO_MAX_BYTES - 1), 0);
    assert_fails(parse(endless.data, HELLO_MAX_BYTES), &e, "longer than");

    AUTO_BUF struct buf wire = made_hello(0, BYTES(NAMED_A), 1000);
    put_zeros(&wire, 1);
    wire.data[4]++; /* the record's length */
    assert_fails(parse(wire.data, wire.len), &e, "bytes follow it in its record");
    wire.data[8]++; /* the message's */
    assert_fails(parse(wire.data, wire.len), &e, "bytes follow its extensions");
}

TEST(mutations_give_a_clean_name_or_none) {
    AUTO_BUF struct buf original = real_hello("api.example.com", TLS1_3_VERSION);
    uint64_t seed = 7;
    size_t outcomes[3] = { 0 };
    for (int round = 0; round < 20000; round++) {
        AUTO_BUF struct buf wire = { 0 };
        buf_add(&wire, original.data, original.len);
        for (unsigned n = 1 + dice_roll(&seed, 4); n > 0; n--) {
            size_t at = dice_roll(&seed, wire.len);
            wire.data[at] = (char)dice_roll(&seed, 256);
        }
        int result = parse(wire.data, wire.len);
        assert_in_range(result + 1, 0, 2);
        outcomes[result + 1]++;
        if (result == 1)
            assert_int_equal(strspn(hello.name.text, "abcdefghijklmnopqrstuvwxyz0123456789-_."),
                             strlen(hello.name.text));
    }
    assert_true(outcomes[0] && outcomes[1] && outcomes[2]);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(real_hellos_are_read_only_when_whole),
        cmocka_unit_test(an_address_is_no_name),
        cmocka_unit_test(the_name_may_come_last_after_many_records),
        cmocka_unit_test(doubtful_extensions_are_refused),
        cmocka_unit_test(bad_framing_is_refused),
        cmocka_unit_test(mutations_give_a_clean_name_or_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
