/* The certificate authorities that the host trusts, for verifying servers. */
#pragma once

#include <openssl/x509.h>

/* Borrows `pem`, the host's certificates, for good. `folder` is OpenSSL's hashed folder of more, or NULL. */
void roots_init(const char *pem, const char *folder);

/* Borrowed, and made on first use. Any thread may ask. NULL if it cannot be made. */
X509_STORE *roots_store(void);
