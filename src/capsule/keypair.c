/* Makes a key pair and writes it as ssh-keygen would. Either both files are made or neither is. */
#include <errno.h>
#include <sodium.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/secret_mem.h"
#include "capsule/key.h"
#include "capsule/keyfile.h"
#include "capsule/sshwire.h"

enum { SECRET_ROOM = 1024, CIPHER_BLOCK_BYTES = 8, LINE_COLUMNS = 70 };

static void put_private_section(struct buf *out, const struct public_key *key, const uint8_t *secret) {
    AUTO_SECRET struct buf section = keyfile_secret_new(SECRET_ROOM);
    uint32_t check = randombytes_random(); /* twice, by which readers tell a wrong passphrase */
    sshwire_put_number(&section, check);
    sshwire_put_number(&section, check);
    sshwire_put_key(&section, key);
    sshwire_put_string(&section, secret, crypto_sign_SECRETKEYBYTES);
    sshwire_put_text(&section, ""); /* the comment */
    for (uint8_t padding = 1; section.len % CIPHER_BLOCK_BYTES; padding++)
        buf_add(&section, &padding, 1);
    sshwire_put_string(out, section.data, section.len);
}

static void put_armoured(struct buf *out, const struct buf *binary) {
    AUTO_SECRET struct buf encoded = keyfile_secret_new(SECRET_ROOM);
    size_t len = strlen(sodium_bin2base64(encoded.data, encoded.cap, (const uint8_t *)binary->data,
                                          binary->len, sodium_base64_VARIANT_ORIGINAL));
    buf_puts(out, KEYFILE_BEGIN "\n");
    for (size_t at = 0; at < len; at += LINE_COLUMNS) {
        buf_add(out, encoded.data + at, MIN(len - at, (size_t)LINE_COLUMNS));
        buf_puts(out, "\n");
    }
    buf_puts(out, KEYFILE_END "\n");
}

static void generate(struct public_key *key, struct buf *private_text) {
    AUTO_SECRET struct buf binary = keyfile_secret_new(SECRET_ROOM);
    uint8_t secret[crypto_sign_SECRETKEYBYTES];
    crypto_sign_keypair(key->bytes, secret);
    buf_add(&binary, KEYFILE_MAGIC, sizeof KEYFILE_MAGIC);
    sshwire_put_text(&binary, "none"); /* the cipher */
    sshwire_put_text(&binary, "none"); /* the key derivation */
    sshwire_put_text(&binary, "");     /* its options */
    sshwire_put_number(&binary, 1);    /* the number of keys */
    sshwire_put_nested_key(&binary, key);
    put_private_section(&binary, key, secret);
    sodium_memzero(secret, sizeof secret);
    put_armoured(private_text, &binary);
}

static int write_new(const char *path, mode_t mode, const char *text, struct err *e) {
    AUTO_FD int fd = fd_open(AT_FDCWD, path, O_WRONLY | O_CREAT | O_EXCL, mode, 0);
    if (fd < 0 && errno == EEXIST) {
        err_fill(e, EEXIST, "'%s' already exists", path);
        return err_hint(e, "a key is never overwritten: choose another name, or remove the file first");
    }
    if (fd < 0)
        return err_sys(e, "cannot create '%s'", path);
    if (fd_write_all(fd, text, strlen(text), e) == 0) {
        if (fsync(fd) == 0)
            return 0;
        err_fill_errno(e, "cannot write");
    }
    unlink(path);
    return err_wrap(e, "'%s'", path);
}

int keypair_create(const char *path, struct public_key *out, struct err *e) {
    if (sodium_init() < 0)
        return err_set(e, "cannot start libsodium");
    AUTO_ARENA struct arena a = { 0 };
    AUTO_SECRET struct buf private_text = keyfile_secret_new(SECRET_ROOM);
    struct public_key key;
    generate(&key, &private_text);
    secret_mem_wipe_stack();
    if (write_new(path, 0600, private_text.data, e) < 0)
        return -1;
    const char *public_text = arena_printf(&a, "%s\n", public_key_text(&a, &key));
    if (write_new(arena_printf(&a, "%s.pub", path), 0644, public_text, e) < 0) {
        unlink(path);
        return -1;
    }
    *out = key;
    return 0;
}
