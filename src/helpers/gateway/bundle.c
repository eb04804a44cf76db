#include "helpers/gateway/bundle.h"

#include <openssl/pem.h>

#include "helpers/gateway/pem.h"

/* Points into `storage`. Encoding a signed certificate fails only for want of memory. */
static struct cursor encode(struct buf *storage, X509 *certificate) {
    uint8_t *der = NULL;
    int len = i2d_X509(certificate, &der);
    if (len <= 0)
        abort();
    buf_add(storage, der, (size_t)len);
    OPENSSL_free(der);
    return (struct cursor){ (const uint8_t *)storage->data, storage->len };
}

void bundle_write_pem(struct buf *out, X509 *own, const char *pem) {
    AUTO_BUF struct buf storage = { 0 };
    pem_write(out, PEM_STRING_X509, encode(&storage, own));
    /* A certificate that is not trusted for servers is written as a TRUSTED CERTIFICATE block, with its trust
     * settings. Only OpenSSL reads such blocks, and other libraries skip them. So a certificate that is
     * trusted for servers is written plainly. */
    AUTO_PEM struct pem_reader reader = { .rest = pem };
    while (pem_next(&reader)) {
        if (reader.is_for_servers)
            pem_write(out, PEM_STRING_X509, reader.certificate);
        else
            pem_write(out, PEM_STRING_X509_TRUSTED,
                      (struct cursor){ reader.certificate.at, reader.block.len });
    }
}

#define JKS_MAGIC 0xfeedfeedU
enum { JKS_VERSION = 2, JKS_TRUSTED_ENTRY = 2 };

static void put_number(struct buf *out, size_t len, uint64_t number) {
    while (len--)
        buf_add(out, &(uint8_t){ (uint8_t)(number >> 8 * len) }, 1);
}

static void put_text(struct buf *out, const char *text) {
    put_number(out, 2, strlen(text));
    buf_puts(out, text);
}

static void put_entry(struct buf *out, const char *alias, struct cursor der) {
    put_number(out, 4, JKS_TRUSTED_ENTRY);
    put_text(out, alias);
    put_number(out, 8, (uint64_t)time(NULL) * 1000);
    put_text(out, "X.509");
    put_number(out, 4, der.left);
    buf_add(out, der.at, der.left);
}

/* The format ends with a SHA-1 of the password in UTF-16, a fixed phrase, and all that is past `start`. */
static void put_checksum(struct buf *out, size_t start) {
    static const char prefix[] = "\0c\0h\0a\0n\0g\0e\0i\0tMighty Aphrodite";
    uint8_t digest[SHA_DIGEST_LENGTH];
    /* Where the host's OpenSSL is held to FIPS, this checksum is still wanted. */
    EVP_MD *sha1 = EVP_MD_fetch(NULL, "SHA1", "-fips");
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    if (sha1 && context && EVP_DigestInit(context, sha1) &&
        EVP_DigestUpdate(context, prefix, sizeof prefix - 1) &&
        EVP_DigestUpdate(context, out->data + start, out->len - start) &&
        EVP_DigestFinal(context, digest, NULL))
        buf_add(out, digest, sizeof digest);
    EVP_MD_CTX_free(context);
    EVP_MD_free(sha1);
}

void bundle_write_keystore(struct buf *out, X509 *own, const char *pem) {
    AUTO_BUF struct buf storage = { 0 };
    AUTO_BUF struct buf entries = { 0 };
    put_entry(&entries, "ambit", encode(&storage, own));
    size_t count = 1;
    AUTO_PEM struct pem_reader reader = { .rest = pem };
    while (pem_next(&reader)) {
        if (!reader.is_for_servers)
            continue;
        AUTO_BUF struct buf alias = { 0 };
        buf_printf(&alias, "host-%zu", count++);
        put_entry(&entries, buf_text(&alias), reader.certificate);
    }
    size_t start = out->len;
    put_number(out, 4, JKS_MAGIC);
    put_number(out, 4, JKS_VERSION);
    put_number(out, 4, count);
    buf_add(out, entries.data, entries.len);
    put_checksum(out, start);
}
