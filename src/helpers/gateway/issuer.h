/* The run's certificate authority. Its key exists only in this process's memory. Any thread may use it. */
#pragma once

#include <openssl/x509.h>

#include "policy/authority.h"

struct issuer;

/* It can vouch only for the hosts of https:// rules and of tls rules with a pin. */
MUST_USE int issuer_new(const struct authority *authority, struct issuer **out, struct err *e);
void issuer_free(struct issuer *issuer); /* accepts NULL */

/* Both are borrowed. The key is that of every server certificate, never the authority's own. */
X509 *issuer_certificate(const struct issuer *issuer);
EVP_PKEY *issuer_server_key(const struct issuer *issuer);

/* A server certificate for the name of `host` or, if it has none, its address. Release it with X509_free().
 */
X509 *issuer_certify(struct issuer *issuer, const struct endpoint *host, struct err *e);
