/* The certificate authorities that the host trusts, chosen as OpenSSL chooses them. */
#pragma once

#include "base/buf.h"
#include "base/err.h"

/* Appends SSL_CERT_FILE, or else the system's bundle, and the hashed files in SSL_CERT_DIR. Without that
 * variable *folder is the system's own hashed folder, which the runtime shows, and otherwise NULL. */
MUST_USE int host_roots_read(struct buf *pem, const char **folder, struct err *e);
