/* The files that tell a program which certificate authorities to trust. */
#pragma once

#include <openssl/x509.h>

#include "base/buf.h"

/* These append `own` and then each certificate in `pem`, which may be "". Whatever else `pem` holds, such as
 * a key, is left out. The keystore is Java's JKS, with the customary password. */
void bundle_write_pem(struct buf *out, X509 *own, const char *pem);
void bundle_write_keystore(struct buf *out, X509 *own, const char *pem);
