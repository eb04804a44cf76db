#include "capsule/pkgar.h"

#include <errno.h>

#include "base/cursor.h"
#include "base/fd.h"

_Static_assert(sizeof(struct pkgar_header) == PKGAR_HEADER_BYTES, "the header has no padding");
_Static_assert(sizeof(struct pkgar_row) == PKGAR_ROW_BYTES, "a row has no padding");

enum { SIGNED_BYTES = PKGAR_HEADER_BYTES - SIGNATURE_BYTES };

uint64_t pkgar_get(const uint8_t *field, size_t len) {
    uint64_t value = 0;
    if (!cursor_little(&(struct cursor){ field, len }, len, &value))
        abort();
    return value;
}

void pkgar_put(uint8_t *field, size_t len, uint64_t value) {
    for (size_t i = 0; i < len; i++)
        field[i] = (uint8_t)(value >> 8 * i);
}

uint64_t pkgar_data_offset(const struct pkgar_header *header) {
    return PKGAR_HEADER_BYTES + PKGAR_GET(header->row_count) * PKGAR_ROW_BYTES;
}

const char *pkgar_architecture_name(uint8_t architecture) {
    static const char *const names[] = { "any", "x86_64", "x86", "aarch64", "riscv64" };
    return architecture < COUNT(names) ? names[architecture] : NULL;
}

#define RUN_IT                                                                                               \
    "run a program with 'ambit run -- PROGRAM'; to pack one, start with 'ambit init' or 'ambit learn'"
#define IMPORT_IT "'ambit import' makes a capsule of it"

/* Kinds of file that people give by mistake in place of a capsule. */
static const struct other_format {
    const char *magic;
    size_t magic_len;
    const char *what, *remedy;
} other_formats[] = {
    { "\177ELF", 4, "a program", RUN_IT },
    { "#!", 2, "a script", RUN_IT },
    { "\0asm", 4, "a WebAssembly module", "name it as entry.cmd in an ambit.toml; 'ambit init' writes one" },
    { "\x1f\x8b", 2, "gzip data", "if it is a Cocoon bundle, " IMPORT_IT },
    { "KPKG", 4, "a zerok package", IMPORT_IT },
};

static const struct other_format *recognise(const struct pkgar_header *start) {
    for (size_t i = 0; i < COUNT(other_formats); i++)
        if (memcmp(start, other_formats[i].magic, other_formats[i].magic_len) == 0)
            return &other_formats[i];
    return NULL;
}

int pkgar_read_header(int fd, struct pkgar_header *out, struct err *e) {
    *out = (struct pkgar_header){ 0 };
    bool is_whole = fd_read_at(fd, out, sizeof *out, 0, e) == 0;
    if (!is_whole && e->code != ENODATA)
        return -1;
    bool fits = is_whole && !out->version && !out->reserved && out->packaging <= PKGAR_LZMA2 &&
                pkgar_architecture_name(out->architecture);
    /* The format has no magic number. A file of another kind may pass for a header, and a real signature may
     * happen to start with another format's magic. So when both fit, the signature decides. */
    const struct other_format *other_format = recognise(out);
    if (fits && (!other_format || pkgar_check_signature(out, e) == 0))
        return 0;
    if (other_format)
        err_fill(e, EBADMSG, "not a capsule: it looks like %s", other_format->what);
    else if (is_whole)
        err_fill(e, EBADMSG, "not a capsule, or a damaged one: the header is not that of pkgar version 0");
    else
        err_fill(e, EBADMSG, "not a capsule: shorter than the %d bytes of a header", PKGAR_HEADER_BYTES);
    return err_hint(e, "%s",
                    other_format ? other_format->remedy
                                 : "'ambit build' makes a capsule from a folder with an ambit.toml");
}

bool pkgar_is_signed(const struct pkgar_header *header) {
    static const struct pkgar_header blank;
    return memcmp(header, &blank, offsetof(struct pkgar_header, table_hash)) != 0;
}

static const uint8_t *signed_part(const struct pkgar_header *header) {
    return (const uint8_t *)header + SIGNATURE_BYTES;
}

int pkgar_check_signature(const struct pkgar_header *header, struct err *e) {
    if (!pkgar_is_signed(header) ||
        public_key_verifies(&header->signer, header->signature, signed_part(header), SIGNED_BYTES))
        return 0;
    err_fill(e, EBADMSG, "the signature does not match the header");
    return err_hint(e, "the file was damaged or altered: get a fresh copy");
}

int pkgar_sign(struct pkgar_header *header, struct signer *signer, struct err *e) {
    header->signer = *signer_public_key(signer);
    if (signer_sign(signer, signed_part(header), SIGNED_BYTES, header->signature, e) < 0)
        return -1;
    return pkgar_check_signature(header, e) < 0 ? err_set(e, "the key made a signature that does not verify")
                                                : 0;
}
