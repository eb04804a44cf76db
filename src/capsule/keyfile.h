/* Reading a key file, of whichever kind it turns out to be. */
#pragma once

#include "base/buf.h"
#include "capsule/key.h"

enum { SEED_BYTES = 32 };

#define KEYFILE_BEGIN "-----BEGIN OPENSSH PRIVATE KEY-----"
#define KEYFILE_END "-----END OPENSSH PRIVATE KEY-----"
#define KEYFILE_MAGIC "openssh-key-v1" /* stored with its NUL */

enum keyfile_kind { KEYFILE_PUBLIC, KEYFILE_PRIVATE, KEYFILE_LOCKED /* private, behind a passphrase */ };

struct keyfile {
    enum keyfile_kind kind;
    struct public_key key;    /* a valid point of large order */
    uint8_t seed[SEED_BYTES]; /* for KEYFILE_PRIVATE; known to give `key` */
    bool exposed;             /* the caller owns the file, and other users have access to it */
};

void keyfile_done(struct keyfile *file); /* wipes it */
#define AUTO_KEYFILE CLEANUP(keyfile_done)

/* `path` may be a pipe. Errors name it. Call keyfile_done() on `out` even after a failure. */
MUST_USE int keyfile_load(const char *path, struct keyfile *out, struct err *e);

/* The same for a file's `len` bytes, which are followed by a NUL. */
MUST_USE int keyfile_parse(const char *text, size_t len, struct keyfile *out, struct err *e);

/* A buffer for a key or a secret: see base/secret_mem.h. It is wiped at the end, and whenever it moves. */
struct buf keyfile_secret_new(size_t room);
void keyfile_secret_done(struct buf *secret);
#define AUTO_SECRET CLEANUP(keyfile_secret_done)
