/* The SSH wire encoding (RFC 4251, section 5) that key files and ssh-agent share. */
#pragma once

#include "base/buf.h"
#include "base/cursor.h"
#include "capsule/key.h"

#define SSHWIRE_ED25519 "ssh-ed25519"

void sshwire_put_number(struct buf *out, size_t value); /* 32 bits */
void sshwire_put_string(struct buf *out, const void *bytes, size_t len);
void sshwire_put_text(struct buf *out, const char *text);

/* A public key is the algorithm's name and the key's bytes. Nested, the two are inside one more string. */
void sshwire_put_key(struct buf *out, const struct public_key *key);
void sshwire_put_nested_key(struct buf *out, const struct public_key *key);

/* `string` borrows from `c`. */
MUST_USE bool sshwire_take_string(struct cursor *c, struct cursor *string);
bool sshwire_is(struct cursor string, const char *text);

/* Reads all of `blob` as an Ed25519 key or signature of `len` bytes. */
MUST_USE bool sshwire_read_ed25519(struct cursor blob, uint8_t *out, size_t len);
