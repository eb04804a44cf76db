/* Parses OpenSSH public keys, OpenSSH private keys (PROTOCOL.key in its sources) and pkgar public keys.
 * A file of another kind is named for what it is. No message quotes a file's text, which may be secret. */
#include "capsule/keyfile.h"

#include <sodium.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/secret_mem.h"
#include "base/text.h"
#include "capsule/sshwire.h"
#include "toml/toml.h"

#define BLANKS " \t\r\n"
#define MAKE_ONE "make an Ed25519 key with 'ambit keygen -o FILE' or 'ssh-keygen -t ed25519'"

enum { FILE_LIMIT = 32 * KIB }; /* room for the largest RSA key, so that it can be named */
enum { USUAL_FILE_LIMIT = KIB };

static const struct {
    const char *start, *what;
} foreign_keys[] = {
    { "ssh-rsa", "an RSA key" },
    { "ssh-dss", "a DSA key" },
    { "ecdsa-", "an ECDSA key" },
    { "sk-", "a security key (FIDO)" },
    { "ssh-ed25519-cert", "an SSH certificate" },
    { "-----BEGIN RSA ", "an RSA key" },
    { "-----BEGIN DSA ", "a DSA key" },
    { "-----BEGIN EC ", "an ECDSA key" },
    { "-----BEGIN PGP ", "an OpenPGP key" },
    { "-----BEGIN ", "a PEM file" },
    { "---- BEGIN SSH2 ", "an RFC 4716 key ('ssh-keygen -i' converts it)" },
    { "PuTTY-User-Key-File", "a PuTTY key (puttygen converts it)" },
};

struct buf keyfile_secret_new(size_t room) {
    struct buf secret = { .is_secret = true };
    buf_reserve(&secret, room);
    return secret;
}

void keyfile_secret_done(struct buf *secret) {
    buf_done(secret);
}

void keyfile_done(struct keyfile *file) {
    sodium_memzero(file, sizeof *file);
}

static int damaged(struct err *e) {
    err_fill(e, 0, "the key is damaged or cut short");
    return err_hint(e, "copy the whole file again from where it was made");
}

/* `start` is the start of a file, or the name of an algorithm. */
static int refuse_foreign(struct cursor start, struct err *e) {
    for (size_t i = 0; i < COUNT(foreign_keys); i++) {
        size_t len = strlen(foreign_keys[i].start);
        if (len <= start.left && memcmp(start.at, foreign_keys[i].start, len) == 0) {
            err_fill(e, 0, "this is %s, not an OpenSSH Ed25519 key", foreign_keys[i].what);
            return err_hint(e, MAKE_ONE);
        }
    }
    return 0;
}

static bool decode_base64(const char *text, size_t len, struct buf *out, struct cursor *bytes) {
    bytes->at = (const uint8_t *)out->data;
    return sodium_base642bin((uint8_t *)out->data, out->cap, text, len, BLANKS, &bytes->left, NULL,
                             sodium_base64_VARIANT_ORIGINAL) == 0;
}

static int parse_blob(struct cursor blob, struct public_key *out, struct err *e) {
    if (sshwire_read_ed25519(blob, out->bytes, KEY_BYTES))
        return 0;
    struct cursor algorithm;
    if (sshwire_take_string(&blob, &algorithm) && refuse_foreign(algorithm, e) < 0)
        return -1;
    return damaged(e);
}

/* `text` is what follows the algorithm's name: the key, and perhaps a comment. */
static int parse_public(const char *text, struct keyfile *out, struct err *e) {
    text += strspn(text, BLANKS);
    size_t len = strcspn(text, BLANKS);
    AUTO_SECRET struct buf decoded = keyfile_secret_new(len);
    struct cursor blob;
    if (!decode_base64(text, len, &decoded, &blob))
        return damaged(e);
    for (const char *line = text; (line = strpbrk(line, "\r\n"));) {
        line += strspn(line, BLANKS);
        if (*line && *line != '#') {
            err_fill(e, 0, "there is more after the first key's line");
            return err_hint(e, "give a file with one key, on one line");
        }
    }
    return parse_blob(blob, &out->key, e);
}

/* Signing with a public half that is not the seed's own would give the seed away, so that is checked. */
static bool parse_seed(struct cursor section, struct keyfile *out) {
    struct cursor checks;
    struct cursor algorithm;
    struct cursor public_half;
    struct cursor pair;
    if (!cursor_split(&section, 2 * sizeof(uint32_t), &checks) ||
        !sshwire_take_string(&section, &algorithm) || !sshwire_take_string(&section, &public_half) ||
        !sshwire_take_string(&section, &pair) || !cursor_copy(&pair, out->seed, SEED_BYTES))
        return false;
    struct public_key derived;
    uint8_t secret[crypto_sign_SECRETKEYBYTES];
    crypto_sign_seed_keypair(derived.bytes, secret, out->seed);
    sodium_memzero(secret, sizeof secret);
    secret_mem_wipe_stack();
    return memcmp(derived.bytes, out->key.bytes, KEY_BYTES) == 0;
}

/* `text` is what follows the BEGIN line. */
static int parse_private(const char *text, struct keyfile *out, struct err *e) {
    const char *end = strstr(text, KEYFILE_END);
    AUTO_SECRET struct buf decoded = keyfile_secret_new(strlen(text));
    struct cursor c;
    struct cursor magic;
    if (!end || !decode_base64(text, (size_t)(end - text), &decoded, &c) ||
        !cursor_split(&c, sizeof KEYFILE_MAGIC, &magic) || memcmp(magic.at, KEYFILE_MAGIC, magic.left) != 0)
        return damaged(e);
    struct cursor cipher;
    struct cursor kdf;
    struct cursor kdf_options;
    struct cursor blob;
    struct cursor section;
    uint64_t count = 0;
    if (!sshwire_take_string(&c, &cipher) || !sshwire_take_string(&c, &kdf) ||
        !sshwire_take_string(&c, &kdf_options) || !cursor_big(&c, sizeof(uint32_t), &count) || count != 1 ||
        !sshwire_take_string(&c, &blob) || !sshwire_take_string(&c, &section))
        return damaged(e);
    if (parse_blob(blob, &out->key, e) < 0)
        return -1;
    out->kind = sshwire_is(cipher, "none") ? KEYFILE_PRIVATE : KEYFILE_LOCKED;
    return out->kind == KEYFILE_LOCKED || (c.left == 0 && parse_seed(section, out)) ? 0 : damaged(e);
}

static int parse_pkgar(const char *text, struct keyfile *out, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct toml_value *root = NULL;
    bool parsed = toml_parse(&a, "pkgar key", text, strlen(text), &root, e) == 0;
    if (!parsed && !strstr(text, "skey")) /* the parser's message may quote the file */
        return -1;
    const struct toml_value *hex = parsed ? toml_get(root, "pkey") : NULL;
    if (hex && hex->type == TOML_STRING && public_key_from_hex(hex->string.text, hex->string.len, &out->key))
        return 0;
    err_fill(e, 0, "this is not a valid pkgar public key");
    return err_hint(e, "that is a TOML file with pkey = \"64 hex digits\"");
}

/* Past a byte-order mark, blanks and comment lines. */
static const char *skip_preamble(const char *text) {
    const char *unmarked = text_after(text, "\xef\xbb\xbf");
    text = unmarked ? unmarked : text;
    for (text += strspn(text, BLANKS); *text == '#'; text += strspn(text, BLANKS))
        text += strcspn(text, "\r\n");
    return text;
}

static int parse_any(const char *whole, struct keyfile *out, struct err *e) {
    const char *text = skip_preamble(whole);
    const char *rest = text_after(text, KEYFILE_BEGIN);
    if (rest)
        return parse_private(rest, out, e);
    if (refuse_foreign((struct cursor){ (const uint8_t *)text, strlen(text) }, e) < 0)
        return -1;
    rest = text_after(text, SSHWIRE_ED25519);
    if (rest)
        return parse_public(rest, out, e);
    if (strstr(text, "pkey"))
        return parse_pkgar(whole, out, e);
    if (strstr(text, "skey")) {
        err_fill(e, 0, "this is a pkgar secret key, which Ambit does not read");
        return err_hint(e, "to verify, give its public key; to sign, " MAKE_ONE);
    }
    err_fill(e, 0, *text ? "this is not an OpenSSH key" : "there is no key in it");
    return err_hint(e, MAKE_ONE);
}

static bool is_utf16(const char *text, size_t len) {
    return text_after(text, "\xff\xfe") || text_after(text, "\xfe\xff") ||
           (len >= 4 && !text[0] == !text[2] && !text[1] == !text[3] && !text[0] != !text[1]);
}

int keyfile_parse(const char *text, size_t len, struct keyfile *out, struct err *e) {
    if (is_utf16(text, len)) {
        err_fill(e, 0, "the file is UTF-16 text");
        return err_hint(e, "save it as UTF-8, or convert it with 'iconv -f UTF-16 -t UTF-8'");
    }
    if (strlen(text) != len) {
        err_fill(e, 0, "this is a binary file, not an OpenSSH key");
        return err_hint(e, MAKE_ONE);
    }
    out->kind = KEYFILE_PUBLIC;
    if (parse_any(text, out, e) < 0)
        return -1;
    /* Anyone can make signatures that fit a point of small order, such as the zero of unsigned capsules.
     * A key that was just derived from its seed is none, and every run loads one, so it is spared the check.
     */
    if (out->kind != KEYFILE_PRIVATE && !crypto_core_ed25519_is_valid_point(out->key.bytes)) {
        err_fill(e, 0, "the key is not a valid Ed25519 public key");
        return err_hint(e, "ask its owner for a new copy");
    }
    return 0;
}

int keyfile_load(const char *path, struct keyfile *out, struct err *e) {
    /* Not blocking in open() makes a FIFO with no writer read as empty, where it would hang. */
    AUTO_FD int fd = fd_open(AT_FDCWD, path, O_RDONLY | O_NOCTTY | O_NONBLOCK, 0, 0);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) < 0 || fcntl(fd, F_SETFL, 0) < 0)
        return err_sys(e, "cannot open the key '%s'", path);
    /* Every run loads a key, and wiping touches each page of the room. */
    size_t limit = S_ISREG(st.st_mode) && st.st_size <= USUAL_FILE_LIMIT ? USUAL_FILE_LIMIT : FILE_LIMIT;
    AUTO_SECRET struct buf text = keyfile_secret_new(4 * limit); /* all fd_read_all() asks for */
    if (fd_read_all(fd, limit, &text, e) < 0 || keyfile_parse(text.data, text.len, out, e) < 0)
        return err_wrap(e, "cannot use the key '%s'", path);
    out->exposed = st.st_uid == geteuid() && (st.st_mode & (S_IRWXG | S_IRWXO));
    return 0;
}
