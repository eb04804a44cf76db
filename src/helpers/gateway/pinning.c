#include "helpers/gateway/pinning.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <pthread.h>

#include "base/text.h"
#include "helpers/gateway/patience.h"
#include "helpers/gateway/roots.h"

enum { PIN_TEXT_BYTES = 45 };

/* What a handshake with the server showed. */
struct findings {
    bool is_stranger; /* its chain leads to no root of the host's */
    int fault;        /* the first other X509_V_ERR_*, or 0 */
    bool wants_certificate;
};

struct protocol {
    const uint8_t *name;
    unsigned len;
};

static int tls_failed(struct err *e, const char *what) {
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return err_set(e, "%s: %s", what, reason ? reason : "the connection ended");
}

/* Lets the handshake go on, because the pin is judged first. */
static int note_verdict(int is_good, X509_STORE_CTX *chain) {
    const SSL *tls = X509_STORE_CTX_get_ex_data(chain, SSL_get_ex_data_X509_STORE_CTX_idx());
    struct findings *findings = SSL_get_app_data(tls);
    if (is_good || !findings)
        return is_good;
    int error = X509_STORE_CTX_get_error(chain);
    switch (error) {
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
        findings->is_stranger = true;
        break;
    default:
        findings->fault = findings->fault ? findings->fault : error;
    }
    return 1;
}

/* Called when the server asks for a client certificate. In TLS 1.3 the server has proved its key by now, so
 * the handshake is suspended. In earlier versions, anyone on the path could have added the request in order
 * to get the weaker check, so there the handshake must finish. */
static int note_request(SSL *tls, X509 **certificate, EVP_PKEY **key) {
    (void)certificate;
    (void)key;
    struct findings *findings = SSL_get_app_data(tls);
    if (findings)
        findings->wants_certificate = true;
    return SSL_version(tls) >= TLS1_3_VERSION ? -1 : 0;
}

static int repeat_protocol(SSL *tls, const uint8_t **out, uint8_t *out_len, const uint8_t *offered,
                           unsigned offered_len, void *context) {
    (void)offered;
    (void)offered_len;
    (void)context;
    const struct protocol *chosen = SSL_get_app_data(tls);
    if (!chosen || !chosen->len)
        return SSL_TLSEXT_ERR_NOACK;
    *out = chosen->name;
    *out_len = (uint8_t)chosen->len;
    return SSL_TLSEXT_ERR_OK;
}

static SSL_CTX *shared_context;

/* Nothing is resumed or renegotiated, so each connection shows its key, and shows only one. */
static void make_context(void) {
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    if (!context || !SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) ||
        !SSL_CTX_set_num_tickets(context, 0)) {
        SSL_CTX_free(context);
        return;
    }
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_client_cert_cb(context, note_request);
    SSL_CTX_set_alpn_select_cb(context, repeat_protocol, NULL);
    shared_context = context;
}

static SSL *tls_on(int fd) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_context);
    SSL *tls = shared_context ? SSL_new(shared_context) : NULL;
    if (tls && SSL_set_fd(tls, fd))
        return tls;
    SSL_free(tls);
    return NULL;
}

static int drive(SSL *tls, const char *failure, struct err *e) {
    uint64_t deadline_ms = patience_deadline_ms();
    for (;;) {
        ERR_clear_error();
        int error = SSL_get_error(tls, SSL_do_handshake(tls));
        if (error == SSL_ERROR_NONE || error == SSL_ERROR_WANT_X509_LOOKUP)
            return 0;
        if (error != SSL_ERROR_WANT_READ && error != SSL_ERROR_WANT_WRITE)
            return tls_failed(e, failure);
        struct pollfd peer = { .fd = SSL_get_fd(tls),
                               .events = error == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT };
        int left_ms = patience_left_ms(deadline_ms);
        if (!left_ms)
            return err_code(e, ETIMEDOUT, "%s: it took more than %d seconds", failure, PATIENCE_S);
        if (poll(&peer, 1, left_ms) < 0 && errno != EINTR)
            return err_sys(e, "%s", failure);
    }
}

/* The callbacks see `context` only during the handshake. */
static int shake_hands(SSL *tls, void *context, const char *failure, struct err *e) {
    if (!SSL_set_app_data(tls, context))
        return tls_failed(e, failure);
    int result = drive(tls, failure, e);
    SSL_set_app_data(tls, NULL);
    return result;
}

static bool imitate_program(SSL *tls, const struct tunnel_order *order) {
    struct hello hello = order->hello;
    X509_STORE *roots = roots_store();
    X509_VERIFY_PARAM *checks = SSL_get0_param(tls);
    SSL_set_connect_state(tls);
    SSL_set_verify(tls, SSL_VERIFY_PEER, note_verdict);
    /* As in libcurl, a root need not be self-signed. */
    if (!roots || !SSL_set1_verify_cert_store(tls, roots) ||
        !X509_VERIFY_PARAM_set_flags(checks, X509_V_FLAG_PARTIAL_CHAIN) ||
        SSL_set_alpn_protos(tls, hello.protocols, (unsigned)hello.protocols_len) != 0)
        return false;
    if (!hello.name.text[0])
        return X509_VERIFY_PARAM_set1_ip(checks, order->address.bytes,
                                         order->address.family == FAMILY_IPV4 ? 4 : 16);
    X509_VERIFY_PARAM_set_hostflags(checks, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return SSL_set_tlsext_host_name(tls, hello.name.text) &&
           X509_VERIFY_PARAM_set1_host(checks, hello.name.text, 0);
}

static bool read_pin(const SSL *tls, char out[PIN_TEXT_BYTES]) {
    const X509 *certificate = SSL_get0_peer_certificate(tls);
    uint8_t *key = NULL;
    int len = certificate ? i2d_X509_PUBKEY(X509_get_X509_PUBKEY(certificate), &key) : 0;
    uint8_t digest[SHA256_DIGEST_LENGTH];
    bool done = len > 0 && EVP_Digest(key, (size_t)len, digest, NULL, EVP_sha256(), NULL);
    OPENSSL_free(key);
    return done && EVP_EncodeBlock((uint8_t *)out, digest, sizeof digest) > 0;
}

int pinning_check(const struct tunnel_order *order, int server, const char *pin, struct pinning *out,
                  struct err *e) {
    *out = (struct pinning){ .check = PIN_ABSENT };
    AUTO_SSL SSL *tls = tls_on(server);
    if (!tls || !imitate_program(tls, order))
        return tls_failed(e, "cannot prepare to check the server's key");
    struct findings findings = { 0 };
    if (shake_hands(tls, &findings, "the TLS handshake with the server failed", e) < 0)
        return -1;
    char seen[PIN_TEXT_BYTES];
    if (!read_pin(tls, seen))
        return err_set(e, "the server showed no public key to compare with the pin");
    if (!text_equal(seen, pin)) {
        out->check = PIN_FAILED;
        err_fill(e, 0, "the server's public key is sha256/%s, not the pinned sha256/%s", seen, pin);
        return err_hint(e, "if the server's owner confirms the new key, change pin= in the rule");
    }
    if (findings.fault && !findings.is_stranger) {
        err_fill(e, 0, "the server has the pinned key, but its certificate is refused: %s",
                 X509_verify_cert_error_string(findings.fault));
        return err_hint(e, "the server needs a current certificate for this name");
    }
    if (findings.is_stranger || findings.wants_certificate) {
        out->check = PIN_PROBED;
        return 0;
    }
    *out = (struct pinning){ PIN_HELD, tls };
    tls = NULL;
    return 0;
}

static int imitate_server(SSL *tls, const struct tunnel_order *order, const SSL *server, struct err *e) {
    const char *name = order->hello.name.text;
    struct endpoint host = endpoint_of(*name ? name : NULL, &order->address, order->port);
    X509 *leaf = issuer_certify(order->issuer, &host, e);
    if (!leaf)
        return -1;
    bool is_ready =
        tls && SSL_use_certificate(tls, leaf) && SSL_use_PrivateKey(tls, issuer_server_key(order->issuer));
    X509_free(leaf);
    if (!is_ready)
        return tls_failed(e, "cannot prepare to answer the program");
    SSL_set_accept_state(tls);
    struct protocol chosen;
    SSL_get0_alpn_selected(server, &chosen.name, &chosen.len);
    if (shake_hands(tls, &chosen, "the TLS handshake with the program failed", e) < 0)
        return err_hint(e, "under a pin, the program must trust the certificates in $SSL_CERT_FILE");
    return 0;
}

SSL *pinning_accept(const struct tunnel_order *order, const SSL *server, struct err *e) {
    SSL *tls = tls_on(order->client);
    if (imitate_server(tls, order, server, e) == 0)
        return tls;
    SSL_free(tls);
    return NULL;
}
