#include "rules.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "base/cursor.h"
#include "helpers/gateway/bundle.h"
#include "helpers/gateway/issuer.h"
#include "helpers/gateway/roots.h"

#define PIN " pin=sha256/AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
#define LONG_NAME "a-label-that-is-rather-long.and-another-that-is-no-shorter.api.example.com"

enum { DAY_S = 24 * 60 * 60 };

static void issuer_drop(struct issuer **issuer) {
    issuer_free(*issuer);
}
#define AUTO_ISSUER CLEANUP(issuer_drop)

static struct issuer *issuer_from(const char *rules) {
    AUTO_ARENA struct arena a = { 0 };
    struct authority authority = authority_from(&a, rules);
    struct issuer *issuer = NULL;
    struct err e;
    assert_succeeds(issuer_new(&authority, &issuer, &e), &e);
    return issuer;
}

static X509 *leaf_for(struct issuer *issuer, const char *host) {
    AUTO_ARENA struct arena a = { 0 };
    struct endpoint endpoint;
    struct err e;
    assert_succeeds(endpoint_parse(&a, host, 443, &endpoint, &e), &e);
    X509 *leaf = issuer_certify(issuer, &endpoint, &e);
    assert_non_null(leaf);
    return leaf;
}

/* An X509_V_* code for a new leaf, `days` from now. */
static int verdict_in(X509_STORE *store, struct issuer *issuer, const char *host, time_t days) {
    X509 *leaf = leaf_for(issuer, host);
    X509_STORE_CTX *context = X509_STORE_CTX_new();
    assert_true(X509_STORE_CTX_init(context, store, leaf, NULL));
    assert_true(X509_STORE_CTX_set_purpose(context, X509_PURPOSE_SSL_SERVER));
    X509_VERIFY_PARAM *checks = X509_STORE_CTX_get0_param(context);
    X509_VERIFY_PARAM_set_flags(checks, X509_V_FLAG_X509_STRICT | X509_V_FLAG_CHECK_SS_SIGNATURE);
    X509_VERIFY_PARAM_set_time(checks, time(NULL) + days * DAY_S);
    AUTO_ARENA struct arena a = { 0 };
    const char *bare = arena_strndup(&a, host + (*host == '['), strcspn(host, "]") - (*host == '['));
    assert_true(X509_VERIFY_PARAM_set1_ip_asc(checks, bare) || X509_VERIFY_PARAM_set1_host(checks, bare, 0));
    bool is_good = X509_verify_cert(context) == 1;
    int error = X509_STORE_CTX_get_error(context);
    assert_int_equal(is_good, error == X509_V_OK);
    X509_STORE_CTX_free(context);
    X509_free(leaf);
    return error;
}

static int verdict(struct issuer *issuer, const char *host, time_t days) {
    X509_STORE *store = X509_STORE_new();
    assert_true(X509_STORE_add_cert(store, issuer_certificate(issuer)));
    int error = verdict_in(store, issuer, host, days);
    X509_STORE_free(store);
    return error;
}

TEST(it_vouches_only_for_granted_hosts) {
    enum { OUTSIDE = X509_V_ERR_PERMITTED_VIOLATION, EXCLUDED = X509_V_ERR_EXCLUDED_VIOLATION };
    static const struct {
        const char *rules, *host;
        int verdict;
    } cases[] = {
        { "http GET https://api.example.com/**", "api.example.com", X509_V_OK },
        { "http GET https://api.example.com/**", "example.com", OUTSIDE },
        { "http GET https://api.example.com/**", "myapi.example.com", OUTSIDE },
        { "http GET https://api.example.com/**", "192.0.2.1", EXCLUDED },
        { "http GET https://api.example.com/**", "[2001:db8::1]", EXCLUDED },
        { "http GET https://*.example.com/**", LONG_NAME, X509_V_OK },
        { "http GET https://*.example.com/**", "example.org", OUTSIDE },
        { "http GET https://192.0.2.1/**", "192.0.2.1", X509_V_OK },
        { "http GET https://192.0.2.1/**", "192.0.2.2", OUTSIDE },
        { "http GET https://192.0.2.1/**", "[2001:db8::1]", OUTSIDE },
        { "http GET https://192.0.2.1/**", "example.com", EXCLUDED },
        { "tls connect 10.16.0.0/12:443" PIN, "10.31.0.1", X509_V_OK },
        { "tls connect 10.16.0.0/12:443" PIN, "10.32.0.1", OUTSIDE },
        { "http GET https://localhost/**", "localhost", X509_V_OK },
        { "http GET https://localhost/**", "127.0.0.1", X509_V_OK },
        { "http GET https://localhost/**", "[::1]", X509_V_OK },
        { "http GET https://localhost/**", "10.0.0.1", OUTSIDE },
        { "tls connect a.test:443" PIN "; tls connect b.test:443", "a.test", X509_V_OK },
        { "tls connect a.test:443" PIN "; tls connect b.test:443", "b.test", OUTSIDE },
        { "http GET http://a.test/**; tcp connect *:443", "a.test", EXCLUDED },
        { "http * *", "example.org", X509_V_OK },
        { "http * *", "192.0.2.1", X509_V_OK },
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_ISSUER struct issuer *issuer = issuer_from(cases[i].rules);
        int error = verdict(issuer, cases[i].host, 0);
        if (error != cases[i].verdict)
            fail_msg("%s under %s: %s", cases[i].host, cases[i].rules, X509_verify_cert_error_string(error));
    }
}

TEST(each_run_has_its_own_lasting_authority) {
    AUTO_ISSUER struct issuer *one = issuer_from("http * *");
    AUTO_ISSUER struct issuer *other = issuer_from("http * *");
    X509 *own = issuer_certificate(one);
    assert_int_not_equal(X509_subject_name_cmp(own, issuer_certificate(other)), 0);
    assert_int_equal(X509_get_pathlen(own), 0);
    assert_int_not_equal(EVP_PKEY_eq(X509_get0_pubkey(own), issuer_server_key(one)), 1);
    assert_int_equal(X509_cmp_time(X509_get0_notAfter(own), &(time_t){ time(NULL) + 36500L * DAY_S }), 1);
    assert_int_equal(verdict(one, "a.test", -7), X509_V_OK);
    assert_int_equal(verdict(one, "a.test", 300), X509_V_OK);
}

TEST(leaves_are_kept_for_a_while) {
    AUTO_ISSUER struct issuer *issuer = issuer_from("http * *");
    X509 *first = leaf_for(issuer, "a.test");
    X509 *again = leaf_for(issuer, "a.test");
    assert_ptr_equal(first, again);
    X509_free(again);
    AUTO_ARENA struct arena a = { 0 };
    for (int i = 0; i < 100; i++)
        assert_int_equal(verdict(issuer, arena_printf(&a, "10.0.0.%d", i), 0), X509_V_OK);
    again = leaf_for(issuer, "a.test");
    assert_int_not_equal(ASN1_INTEGER_cmp(X509_get0_serialNumber(first), X509_get0_serialNumber(again)), 0);
    X509_free(again);
    X509_free(first);
}

/* The roots of a made-up host. */
enum { PLAIN, FOR_SERVERS, FOR_MAIL, DISTRUSTED, ROOTS };
static struct issuer *roots[ROOTS];
static struct buf host_pem;

/* Another authority of the same name, as when one has changed its key. */
static void write_namesake(BIO *text, const struct issuer *issuer) {
    X509 *other = X509_dup(issuer_certificate(issuer));
    ASN1_OCTET_STRING *id = s2i_ASN1_OCTET_STRING(NULL, NULL, "01");
    assert_true(X509_set_pubkey(other, issuer_server_key(issuer)) &&
                X509_add1_ext_i2d(other, NID_subject_key_identifier, id, false, X509V3_ADD_REPLACE) &&
                X509_sign(other, issuer_server_key(issuer), EVP_sha256()) &&
                X509_add1_trust_object(other, OBJ_nid2obj(NID_email_protect)));
    PEM_write_bio_X509_AUX(text, other);
    ASN1_OCTET_STRING_free(id);
    X509_free(other);
}

static int make_host(__attribute__((unused)) void **state) {
    BIO *text = BIO_new(BIO_s_mem());
    BIO_puts(text, "# a comment\n-----BEGIN CERTIFICATE-----\n!!!\n-----END CERTIFICATE-----\n");
    BIO_puts(text, "-----BEGIN CERTIFICATE-----\nMIIB\n");
    for (size_t i = 0; i < ROOTS; i++) {
        roots[i] = issuer_from("http * *");
        write_namesake(text, roots[i]);
        X509 *copy = X509_dup(issuer_certificate(roots[i]));
        if (i == DISTRUSTED)
            X509_add1_reject_object(copy, OBJ_nid2obj(NID_server_auth));
        else
            X509_add1_trust_object(copy, OBJ_nid2obj(i == FOR_MAIL ? NID_email_protect : NID_server_auth));
        (i == PLAIN ? PEM_write_bio_X509 : PEM_write_bio_X509_AUX)(text, copy);
        PEM_write_bio_PrivateKey(text, issuer_server_key(roots[i]), NULL, NULL, 0, NULL, NULL);
        X509_free(copy);
    }
    char *bytes = NULL;
    long len = BIO_get_mem_data(text, &bytes);
    buf_add(&host_pem, bytes, (size_t)len);
    BIO_free(text);
    return 0;
}

TEST(the_store_honours_trust_settings) {
    roots_init(buf_text(&host_pem), NULL);
    for (size_t i = 0; i < ROOTS; i++)
        assert_int_equal(verdict_in(roots_store(), roots[i], "a.test", 0),
                         i < FOR_MAIL ? X509_V_OK : X509_V_ERR_CERT_REJECTED);
    AUTO_ISSUER struct issuer *stranger = issuer_from("http * *");
    assert_int_equal(verdict_in(roots_store(), stranger, "a.test", 0),
                     X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY);
}

TEST(the_bundle_holds_certificates_alone) {
    AUTO_ISSUER struct issuer *own = issuer_from("http * *");
    AUTO_BUF struct buf bundle = { 0 };
    bundle_write_pem(&bundle, issuer_certificate(own), buf_text(&host_pem));
    assert_null(strstr(bundle.data, "KEY-"));
    BIO *text = BIO_new_mem_buf(bundle.data, -1);
    const struct issuer *expected[] = { own, roots[PLAIN], roots[FOR_SERVERS] };
    for (size_t i = 0; i < COUNT(expected); i++) {
        X509 *found = PEM_read_bio_X509(text, NULL, NULL, NULL);
        assert_int_equal(X509_cmp(found, issuer_certificate(expected[i])), 0);
        X509_free(found);
    }
    assert_null(PEM_read_bio_X509(text, NULL, NULL, NULL));
    BIO_free(text);
    assert_contains(bundle.data, "BEGIN TRUSTED CERTIFICATE");
}

static uint64_t take_number(struct cursor *c, size_t len) {
    uint64_t number = 0;
    assert_true(cursor_big(c, len, &number));
    return number;
}

static struct cursor take_field(struct cursor *c, size_t length_bytes) {
    struct cursor field = { 0 };
    assert_true(cursor_split(c, take_number(c, length_bytes), &field));
    return field;
}

TEST(the_keystore_holds_the_roots_for_servers) {
    AUTO_ISSUER struct issuer *own = issuer_from("http * *");
    AUTO_BUF struct buf store = { 0 };
    buf_add(&store, "\0c\0h\0a\0n\0g\0e\0i\0tMighty Aphrodite", 32);
    bundle_write_keystore(&store, issuer_certificate(own), buf_text(&host_pem));
    struct cursor c = { (const uint8_t *)store.data + 32, store.len - 32 };
    const struct issuer *expected[] = { own, roots[PLAIN], roots[FOR_SERVERS] };
    assert_int_equal(take_number(&c, 8), 0xfeedfeed00000002);
    assert_int_equal(take_number(&c, 4), COUNT(expected));
    for (size_t i = 0; i < COUNT(expected); i++) {
        assert_int_equal(take_number(&c, 4), 2);
        take_field(&c, 2);  /* the alias */
        take_number(&c, 8); /* the date */
        assert_memory_equal(take_field(&c, 2).at, "X.509", 5);
        struct cursor der = take_field(&c, 4);
        X509 *found = d2i_X509(NULL, &der.at, (long)der.left);
        assert_ptr_equal(der.at, c.at);
        assert_int_equal(X509_cmp(found, issuer_certificate(expected[i])), 0);
        X509_free(found);
    }
    uint8_t digest[SHA_DIGEST_LENGTH];
    assert_int_equal(c.left, sizeof digest);
    assert_memory_equal(c.at, SHA1((const uint8_t *)store.data, store.len - c.left, digest), sizeof digest);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_vouches_only_for_granted_hosts),
        cmocka_unit_test(each_run_has_its_own_lasting_authority),
        cmocka_unit_test(leaves_are_kept_for_a_while),
        cmocka_unit_test(the_store_honours_trust_settings),
        cmocka_unit_test(the_bundle_holds_certificates_alone),
        cmocka_unit_test(the_keystore_holds_the_roots_for_servers),
    };
    return cmocka_run_group_tests(tests, make_host, NULL);
}
