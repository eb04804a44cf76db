#include "capsule/sshwire.h"

#include <endian.h>

void sshwire_put_number(struct buf *out, size_t value) {
    uint32_t big = htobe32((uint32_t)value);
    buf_add(out, &big, sizeof big);
}

void sshwire_put_string(struct buf *out, const void *bytes, size_t len) {
    sshwire_put_number(out, len);
    buf_add(out, bytes, len);
}

void sshwire_put_text(struct buf *out, const char *text) {
    sshwire_put_string(out, text, strlen(text));
}

void sshwire_put_key(struct buf *out, const struct public_key *key) {
    sshwire_put_text(out, SSHWIRE_ED25519);
    sshwire_put_string(out, key->bytes, KEY_BYTES);
}

void sshwire_put_nested_key(struct buf *out, const struct public_key *key) {
    AUTO_BUF struct buf blob = { 0 };
    sshwire_put_key(&blob, key);
    sshwire_put_string(out, blob.data, blob.len);
}

bool sshwire_take_string(struct cursor *c, struct cursor *string) {
    uint64_t len = 0;
    return cursor_big(c, sizeof(uint32_t), &len) && cursor_split(c, len, string);
}

bool sshwire_is(struct cursor string, const char *text) {
    return string.left == strlen(text) && memcmp(string.at, text, string.left) == 0;
}

bool sshwire_read_ed25519(struct cursor blob, uint8_t *out, size_t len) {
    struct cursor algorithm;
    struct cursor bytes;
    return sshwire_take_string(&blob, &algorithm) && sshwire_is(algorithm, SSHWIRE_ED25519) &&
           sshwire_take_string(&blob, &bytes) && blob.left == 0 && bytes.left == len &&
           cursor_copy(&bytes, out, len);
}
