/* TLS 1.3 hides a server's certificate from a relay, so a pin takes handshakes of the gateway's own. */
#pragma once

#include <openssl/ssl.h>

#include "helper_control/gateway_protocol.h"
#include "helpers/gateway/tunnel.h"

static inline void pinning_drop(SSL **tls) {
    SSL_free(*tls);
}
#define AUTO_SSL CLEANUP(pinning_drop)

struct pinning {
    enum pin_check check;
    SSL *server; /* with PIN_HELD, for the caller to free */
};

/* Shakes hands on `server`, which it borrows. With PIN_PROBED that connection is spent: the key is right, but
 * only the program can verify this server or prove itself to it. On failure `out->check` is PIN_FAILED if the
 * key is wrong, and otherwise PIN_ABSENT. */
MUST_USE int pinning_check(const struct tunnel_order *order, int server, const char *pin, struct pinning *out,
                           struct err *e);

/* Shakes hands with the program in the place of `server`. Release the result with SSL_free(). */
SSL *pinning_accept(const struct tunnel_order *order, const SSL *server, struct err *e);
