#include "store/receipt.h"

#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"
#include "capsule/digest.h"

enum { RECEIPT_VERSION = 1 };
#define KEY_FILE "receipts"

static int sync_folder(const char *path, struct err *e) {
    AUTO_FD int fd = fd_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY, 0, 0);
    return fd < 0 || fsync(fd) < 0 ? err_sys(e, "cannot write '%s' to the disk", path) : 0;
}

/* The private and the public key appear together, by one rename of their folder. If several processes race,
 * one wins and the rest use its key. */
static int create_key(struct arena *a, const char *home, struct err *e) {
    char *draft = arena_printf(a, "%s/" RECEIPT_KEY_DRAFT "XXXXXX", home);
    if (!mkdtemp(draft))
        return err_sys(e, "cannot create a folder in '%s'", home);
    struct public_key key;
    int result = keypair_create(arena_printf(a, "%s/" KEY_FILE, draft), &key, e);
    if (result == 0)
        result = sync_folder(draft, e);
    if (result == 0 && rename(draft, arena_printf(a, "%s/" RECEIPT_KEY_FOLDER, home)) < 0 &&
        errno != ENOTEMPTY && errno != EEXIST)
        result = err_sys(e, "cannot write to '%s'", home);
    struct err leftover;
    if (dir_remove(AT_FDCWD, draft, &leftover) < 0)
        err_print(&leftover);
    return result < 0 ? -1 : sync_folder(home, e);
}

int receipt_key_open(struct arena *a, const char *home, struct signer **out, struct err *e) {
    const char *path = arena_printf(a, "%s/" RECEIPT_KEY_FOLDER "/" KEY_FILE, home);
    if (access(path, F_OK) < 0 && errno == ENOENT && create_key(a, home, e) < 0)
        return err_wrap(e, "while making the store's key");
    return signer_open(path, out, e);
}

int receipt_key_public(struct arena *a, const char *home, struct public_key *out, struct err *e) {
    return public_key_load(arena_printf(a, "%s/" RECEIPT_KEY_FOLDER "/" KEY_FILE ".pub", home), out, e);
}

const char *receipt_text(const json_t *object, const char *member) {
    const char *text = json_string_value(json_object_get(object, member));
    return text ? text : "";
}

static int append(const char *bytes, size_t len, void *out) {
    buf_add(out, bytes, len);
    return 0;
}

const char *receipt_body_hash(struct arena *a, const json_t *body) {
    AUTO_BUF struct buf text = { 0 };
    json_dump_callback(body, append, &text, JSON_COMPACT | JSON_SORT_KEYS);
    return digest_text_of(a, buf_text(&text), text.len);
}

static const char *signed_message(struct arena *a, const char *event, const char *hash) {
    return arena_printf(a, "ambit-receipt-%d\n%s\n%s", RECEIPT_VERSION, event, hash);
}

static void format(const char *event, json_t *body, const char *hash,
                   const uint8_t signature[SIGNATURE_BYTES], struct buf *out) {
    char hex[2 * SIGNATURE_BYTES + 1];
    AUTO_JSON json_t *receipt = json_pack("{si ss sO ss ss}", "receipt_version", RECEIPT_VERSION, "event",
                                          event, "body", body, "body_hash", hash, "signature",
                                          sodium_bin2hex(hex, sizeof hex, signature, SIGNATURE_BYTES));
    json_dump_callback(receipt, append, out, JSON_INDENT(2) | JSON_SORT_KEYS | JSON_ENSURE_ASCII);
    buf_puts(out, "\n");
}

int receipt_make(struct signer *key, const char *event, json_t *body, struct buf *out, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const char *hash = receipt_body_hash(&a, body);
    const char *message = signed_message(&a, event, hash);
    uint8_t signature[SIGNATURE_BYTES];
    if (signer_sign(key, message, strlen(message), signature, e) < 0)
        return -1;
    size_t before = out->len;
    format(event, body, hash, signature, out);
    if (out->len - before <= RECEIPT_MAX_BYTES)
        return 0;
    buf_truncate(out, before);
    return err_code(e, EFBIG, "the receipt is over the limit of %zu bytes", (size_t)RECEIPT_MAX_BYTES);
}

static const char *fault_of(const struct public_key *key, const json_t *receipt, const char *text,
                            size_t len) {
    AUTO_ARENA struct arena a = { 0 };
    json_t *body = json_object_get(receipt, "body");
    const char *event = receipt_text(receipt, "event");
    const char *hex = receipt_text(receipt, "signature");
    uint8_t signature[SIGNATURE_BYTES] = { 0 };
    if (!json_is_object(body) || sodium_hex2bin(signature, sizeof signature, hex, strlen(hex), 0, 0, 0) < 0)
        return "is damaged, or is not a receipt";
    const char *hash = receipt_body_hash(&a, body);
    if (!text_equal(hash, receipt_text(receipt, "body_hash")))
        return "was edited: its body does not match its hash";
    const char *message = signed_message(&a, event, hash);
    if (!public_key_verifies(key, signature, message, strlen(message)))
        return "was edited, or comes from another store: this store's key did not sign it";
    AUTO_BUF struct buf expected = { 0 };
    format(event, body, hash, signature, &expected);
    return expected.len == len && memcmp(expected.data, text, len) == 0 ? NULL
                                                                        : "was edited outside its body";
}

/* The error's message is made to follow the file's name, as in "was edited". */
static json_t *receipt_check(const struct public_key *key, const char *text, size_t len, struct err *e) {
    AUTO_JSON json_t *receipt = json_loadb(text, len, JSON_REJECT_DUPLICATES, NULL);
    const char *fault = fault_of(key, receipt, text, len);
    if (!fault)
        return json_incref(receipt);
    err_fill(e, EBADMSG, "%s", fault);
    return NULL;
}

json_t *receipt_read(const struct public_key *key, int dir_fd, const char *path, struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    if (fd_read_file(dir_fd, path, RECEIPT_MAX_BYTES, &text, e) < 0)
        return NULL;
    struct err fault;
    json_t *receipt = receipt_check(key, buf_text(&text), text.len, &fault);
    if (!receipt)
        err_fill(e, EBADMSG, "'%s' %s", path, fault.msg);
    return receipt;
}
