#include "helpers/gateway/pem.h"

#include <openssl/pem.h>

#include "base/text.h"

#define BEGIN "-----BEGIN "

enum { BLOCK_MAX_BYTES = 1 << 20, PEM_LINE_BYTES = 48 };
enum { DER_INTEGER = 0x02, DER_OID = 0x06, DER_SEQUENCE = 0x30, DER_LONG_LENGTH = 0x80 };
enum { DER_VERSION = 0xa0, DER_REJECTED_USES = 0xa0 };

/* Moves nothing unless the next element has this tag. */
static bool take_element(struct cursor *c, uint8_t tag, struct cursor *contents) {
    struct cursor rest = *c;
    uint64_t found = 0;
    uint64_t len = 0;
    if (!cursor_big(&rest, 1, &found) || found != tag || !cursor_big(&rest, 1, &len))
        return false;
    if (len >= DER_LONG_LENGTH &&
        (len - DER_LONG_LENGTH > sizeof(uint32_t) || !cursor_big(&rest, len - DER_LONG_LENGTH, &len)))
        return false;
    if (!cursor_split(&rest, len, contents))
        return false;
    *c = rest;
    return true;
}

static bool is_object(struct cursor oid, int nid) {
    const ASN1_OBJECT *object = OBJ_nid2obj(nid);
    return oid.left == OBJ_length(object) && memcmp(oid.at, OBJ_get0_data(object), oid.left) == 0;
}

static bool lists_servers(struct cursor uses) {
    for (struct cursor oid; take_element(&uses, DER_OID, &oid);)
        if (is_object(oid, NID_server_auth) || is_object(oid, NID_anyExtendedKeyUsage))
            return true;
    return false;
}

/* A TRUSTED CERTIFICATE may be there for mail alone, or in order to be distrusted. */
static bool settings_allow_servers(struct cursor after) {
    struct cursor settings;
    struct cursor uses;
    if (!take_element(&after, DER_SEQUENCE, &settings))
        return !after.left;
    if (take_element(&settings, DER_SEQUENCE, &uses) && !lists_servers(uses))
        return false;
    return !take_element(&settings, DER_REJECTED_USES, &uses) || !lists_servers(uses);
}

static bool decode(struct buf *out, const char *text, size_t len) {
    buf_truncate(out, 0);
    uint8_t *to = (uint8_t *)buf_reserve(out, len);
    int most = 0;
    int last = 0;
    EVP_ENCODE_CTX *context = EVP_ENCODE_CTX_new();
    if (!context)
        return false;
    EVP_DecodeInit(context);
    bool done = EVP_DecodeUpdate(context, to, &most, (const uint8_t *)text, (int)len) >= 0 &&
                EVP_DecodeFinal(context, to + most, &last) == 1;
    EVP_ENCODE_CTX_free(context);
    buf_commit(out, done ? (size_t)most + (size_t)last : 0);
    return done;
}

/* `label` is what follows BEGIN. */
static bool read_block(struct pem_reader *reader, const char *label) {
    const char *plain = text_after(label, PEM_STRING_X509 "-----");
    const char *body = plain ? plain : text_after(label, PEM_STRING_X509_TRUSTED "-----");
    const char *end = body ? strchr(body, '-') : NULL;
    if (!end || !text_after(end, "-----END ") || end - body > BLOCK_MAX_BYTES ||
        !decode(&reader->block, body, (size_t)(end - body)))
        return false;
    const uint8_t *start = (const uint8_t *)reader->block.data;
    struct cursor after = { start, reader->block.len };
    struct cursor contents;
    if (!take_element(&after, DER_SEQUENCE, &contents) || (plain && after.left))
        return false;
    reader->certificate = (struct cursor){ start, reader->block.len - after.left };
    reader->is_for_servers = settings_allow_servers(after);
    return true;
}

bool pem_next(struct pem_reader *reader) {
    for (const char *begin; (begin = strstr(reader->rest, BEGIN));) {
        reader->rest = begin + strlen(BEGIN);
        if (read_block(reader, reader->rest))
            return true;
    }
    return false;
}

bool pem_subject(const struct pem_reader *reader, struct cursor *out) {
    /* The serial number, the signature's algorithm, the issuer and the validity. */
    static const uint8_t earlier[] = { DER_INTEGER, DER_SEQUENCE, DER_SEQUENCE, DER_SEQUENCE };
    struct cursor all = reader->certificate;
    struct cursor parts;
    struct cursor fields;
    struct cursor field;
    if (!take_element(&all, DER_SEQUENCE, &parts) || !take_element(&parts, DER_SEQUENCE, &fields))
        return false;
    take_element(&fields, DER_VERSION, &field); /* version 1 has none */
    for (size_t i = 0; i < COUNT(earlier); i++)
        if (!take_element(&fields, earlier[i], &field))
            return false;
    struct cursor from = fields;
    return take_element(&fields, DER_SEQUENCE, &field) && cursor_split(&from, from.left - fields.left, out);
}

void pem_write(struct buf *out, const char *label, struct cursor der) {
    buf_printf(out, BEGIN "%s-----\n", label);
    for (struct cursor line;
         der.left && cursor_split(&der, der.left < PEM_LINE_BYTES ? der.left : PEM_LINE_BYTES, &line);) {
        uint8_t *to = (uint8_t *)buf_reserve(out, 2 * (size_t)PEM_LINE_BYTES);
        buf_commit(out, (size_t)EVP_EncodeBlock(to, line.at, (int)line.left));
        buf_puts(out, "\n");
    }
    buf_printf(out, "-----END %s-----\n", label);
}
