/* Nothing here calls sodium_init(), since verification must be right without it. */
#include "unit.h"

#include <sodium.h>

#include "capsule/keyfile.h"

/* RFC 8032, section 7.1, test 2. */
#define RFC_KEY "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c"
#define RFC_MESSAGE "\x72"
#define RFC_SIGNATURE                                                                                        \
    "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da"                                       \
    "085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00"

static void unhex(uint8_t *out, const char *hex) {
    assert_int_equal(sodium_hex2bin(out, strlen(hex) / 2, hex, strlen(hex), NULL, NULL, NULL), 0);
}

static struct public_key rfc_key(void) {
    struct public_key key;
    unhex(key.bytes, RFC_KEY);
    return key;
}

static int parse(const char *text, struct keyfile *out, struct err *e) {
    return keyfile_parse(text, strlen(text), out, e);
}

TEST(only_the_right_signature_verifies) {
    struct public_key key = rfc_key();
    uint8_t signature[SIGNATURE_BYTES];
    unhex(signature, RFC_SIGNATURE);
    assert_true(public_key_verifies(&key, signature, RFC_MESSAGE, 1));
    assert_false(public_key_verifies(&key, signature, "x", 1));
    for (size_t i = 0; i < sizeof signature; i++) {
        signature[i] ^= 1;
        assert_false(public_key_verifies(&key, signature, RFC_MESSAGE, 1));
        signature[i] ^= 1;
    }
}

/* With the neutral point (1) as both key and R, and zero as S, the equation holds for every message. */
TEST(keys_of_small_order_neither_load_nor_verify) {
    AUTO_ARENA struct arena a = { 0 };
    for (uint8_t first = 0; first <= 1; first++) {
        struct public_key key = { { first } };
        uint8_t signature[SIGNATURE_BYTES] = { first };
        struct keyfile file;
        struct err e;
        assert_false(public_key_verifies(&key, signature, RFC_MESSAGE, 1));
        assert_fails(parse(public_key_text(&a, &key), &file, &e), &e, "not a valid Ed25519 public key");
    }
}

TEST(every_spelling_of_a_public_key_reads_the_same) {
    AUTO_ARENA struct arena a = { 0 };
    struct public_key key = rfc_key();
    const char *line = public_key_text(&a, &key);
    const char *texts[] = {
        line,
        arena_printf(&a, "\xef\xbb\xbf%s me@host\r\n", line),
        arena_printf(&a, "\n # release key\n\t%s\ta comment \n\n# the end", line),
        "pkey = \"" RFC_KEY "\"\n",
        "\xef\xbb\xbf# pkgar\r\npkey='" RFC_KEY "'\r\n",
    };
    for (size_t i = 0; i < COUNT(texts); i++) {
        struct keyfile file = { 0 };
        struct err e;
        assert_succeeds(parse(texts[i], &file, &e), &e);
        assert_int_equal(file.kind, KEYFILE_PUBLIC);
        assert_memory_equal(file.key.bytes, key.bytes, KEY_BYTES);
    }
}

TEST(other_files_are_named) {
    static const char *const cases[][2] = {
        { " \n", "no key" },
        { "hello", "not an OpenSSH key" },
        { "sk-ssh-ed25519@openssh.com AAAA", "security key" },
        { "ssh-ed25519-cert-v01@openssh.com AAAA", "certificate" },
        { "-----BEGIN PRIVATE KEY-----\n", "PEM" },
        { "PuTTY-User-Key-File-3: ssh-ed25519\n", "PuTTY" },
        { "\xff\xfes", "UTF-16" },
        { "pkey = \"3d40\"", "64 hex digits" },
        { "pkey = 5", "64 hex digits" },
        { "# first\npkey = ", "key:2:8" },
        { "salt = \"00\"\nskey = \"00\"", "pkgar secret key" },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ARENA struct arena a = { 0 };
        struct keyfile file;
        struct err e;
        assert_int_equal(parse(cases[i][0], &file, &e), -1);
        assert_contains(arena_printf(&a, "%s %s", e.msg, e.hint), cases[i][1]);
    }
}

TEST(a_cut_or_doubled_public_key_is_refused) {
    AUTO_ARENA struct arena a = { 0 };
    struct public_key key = rfc_key();
    const char *line = public_key_text(&a, &key);
    struct keyfile file;
    struct err e;
    for (size_t len = strlen("ssh-ed25519"); len < strlen(line); len++)
        assert_fails(parse(arena_strndup(&a, line, len), &file, &e), &e, "cut short");
    assert_fails(parse(arena_printf(&a, "%s\n%s\n", line, line), &file, &e), &e, "more after");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_right_signature_verifies),
        cmocka_unit_test(keys_of_small_order_neither_load_nor_verify),
        cmocka_unit_test(every_spelling_of_a_public_key_reads_the_same),
        cmocka_unit_test(other_files_are_named),
        cmocka_unit_test(a_cut_or_doubled_public_key_is_refused),
    };
    return cmocka_run_group_tests_name("key", tests, NULL, NULL);
}
