/* Public keys: loading, showing and verifying. */
#include "capsule/key.h"

#include <sodium.h>

#include "capsule/keyfile.h"
#include "capsule/sshwire.h"

int public_key_load(const char *path, struct public_key *out, struct err *e) {
    AUTO_KEYFILE struct keyfile file = { 0 };
    if (keyfile_load(path, &file, e) < 0)
        return -1;
    if (file.kind != KEYFILE_PUBLIC) {
        err_fill(e, 0, "'%s' is a private key, and a public one is needed", path);
        return err_hint(e, "give '%s.pub'; 'ssh-keygen -y -f %s' prints it", path, path);
    }
    *out = file.key;
    return 0;
}

static char *base64(struct arena *a, const void *bytes, size_t len, int variant) {
    size_t size = sodium_base64_encoded_len(len, variant);
    return sodium_bin2base64(arena_alloc(a, size, 1), size, bytes, len, variant);
}

char *public_key_fingerprint(struct arena *a, const struct public_key *key) {
    AUTO_BUF struct buf blob = { 0 };
    uint8_t hash[crypto_hash_sha256_BYTES];
    sshwire_put_key(&blob, key);
    crypto_hash_sha256(hash, (const uint8_t *)blob.data, blob.len);
    return arena_printf(a, "SHA256:%s",
                        base64(a, hash, sizeof hash, sodium_base64_VARIANT_ORIGINAL_NO_PADDING));
}

char *public_key_text(struct arena *a, const struct public_key *key) {
    AUTO_BUF struct buf blob = { 0 };
    sshwire_put_key(&blob, key);
    return arena_printf(a, SSHWIRE_ED25519 " %s",
                        base64(a, blob.data, blob.len, sodium_base64_VARIANT_ORIGINAL));
}

char *public_key_hex(struct arena *a, const struct public_key *key) {
    size_t size = 2 * sizeof key->bytes + 1;
    return sodium_bin2hex(arena_alloc(a, size, 1), size, key->bytes, sizeof key->bytes);
}

bool public_key_from_hex(const char *hex, size_t len, struct public_key *out) {
    return len == 2 * sizeof out->bytes &&
           sodium_hex2bin(out->bytes, sizeof out->bytes, hex, len, NULL, NULL, NULL) == 0;
}

/* This is on the start-up path, and skips sodium_init(): that seeds the random generator and picks among
 * implementations, and Ed25519 verification uses neither. libsodium itself refuses keys of small order. */
bool public_key_verifies(const struct public_key *key, const uint8_t signature[SIGNATURE_BYTES],
                         const void *message, size_t len) {
    return crypto_sign_verify_detached(signature, message, len, key->bytes) == 0;
}

json_t *public_key_json(const struct public_key *key) {
    AUTO_ARENA struct arena a = { 0 };
    if (!key)
        return json_null();
    return json_pack("{ss ss}", "fingerprint", public_key_fingerprint(&a, key), "key",
                     public_key_text(&a, key));
}
