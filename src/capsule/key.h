/* Ed25519 keys, in OpenSSH's formats. */
#pragma once

#include "base/err.h"
#include "base/json.h"
#include "base/mem.h"

enum { KEY_BYTES = 32, SIGNATURE_BYTES = 64 };

struct public_key {
    uint8_t bytes[KEY_BYTES];
};

/* Reads an OpenSSH public key, or a pkgar one (TOML with `pkey`). */
MUST_USE int public_key_load(const char *path, struct public_key *out, struct err *e);

/* "SHA256:...", as `ssh-keygen -l` prints it. */
NEVER_NULL char *public_key_fingerprint(struct arena *a, const struct public_key *key);

/* "ssh-ed25519 AAAA...", as in a .pub file. */
NEVER_NULL char *public_key_text(struct arena *a, const struct public_key *key);

/* {"fingerprint", "key"}, or null for NULL. The caller releases it. */
json_t *public_key_json(const struct public_key *key);

NEVER_NULL char *public_key_hex(struct arena *a, const struct public_key *key);
MUST_USE bool public_key_from_hex(const char *hex, size_t len, struct public_key *out);

bool public_key_verifies(const struct public_key *key, const uint8_t signature[SIGNATURE_BYTES],
                         const void *message, size_t len);

/* Makes a key, and writes `path` (mode 0600) and `path`.pub. If either exists, nothing is written. */
MUST_USE int keypair_create(const char *path, struct public_key *out, struct err *e);

/* Something that can sign: a private key file or, given a public or passphrase-protected one, ssh-agent. */
struct signer;

MUST_USE int signer_open(const char *path, struct signer **out, struct err *e);
const struct public_key *signer_public_key(const struct signer *signer);
MUST_USE int signer_sign(struct signer *signer, const void *message, size_t len,
                         uint8_t signature[SIGNATURE_BYTES], struct err *e);
void signer_drop(struct signer **signer); /* wipes and frees; accepts NULL */
