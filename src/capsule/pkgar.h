/* The two records of Redox's pkgar format, version 0: a header, then a table of rows, then the data. */
#pragma once

#include "capsule/key.h"
#include "capsule/listing.h"

enum { PKGAR_HEADER_BYTES = 136, PKGAR_ROW_BYTES = 308, PKGAR_PATH_BYTES = 256, PKGAR_LENGTH_BYTES = 8 };
enum { PKGAR_PLAIN, PKGAR_LZMA2 };

/* The largest LZMA2 dictionaries. That of a capsule is small, so that several threads can each hold one. */
#define PKGAR_CAPSULE_DICTIONARY_BYTES (4 * MIB)
#define PKGAR_FOREIGN_DICTIONARY_BYTES (64 * MIB)

/* Exactly as it is stored. */
struct pkgar_header {
    uint8_t signature[SIGNATURE_BYTES]; /* of all that follows here; zero, like `signer`, if unsigned */
    struct public_key signer;
    struct digest table_hash;
    uint8_t row_count[4];
    uint8_t version, architecture, packaging, reserved;
};

/* Exactly as it is stored. */
struct pkgar_row {
    struct digest hash;
    uint8_t offset[8], stored_bytes[8], mode[4];
    char path[PKGAR_PATH_BYTES];
};

/* Little-endian fields of at most 8 bytes. */
uint64_t pkgar_get(const uint8_t *field, size_t len);
void pkgar_put(uint8_t *field, size_t len, uint64_t value);
#define PKGAR_GET(field) pkgar_get(field, sizeof(field))
#define PKGAR_PUT(field, value) pkgar_put(field, sizeof(field), value)

/* Where the data starts in the file. */
uint64_t pkgar_data_offset(const struct pkgar_header *header);

/* Fails with code EBADMSG if the file is too short or its header is not one of version 0. */
MUST_USE int pkgar_read_header(int fd, struct pkgar_header *out, struct err *e);

const char *pkgar_architecture_name(uint8_t architecture); /* NULL if unknown */

bool pkgar_is_signed(const struct pkgar_header *header);

/* Passes if the header is unsigned, or rightly signed by the key in it. That says nothing of trust. */
MUST_USE int pkgar_check_signature(const struct pkgar_header *header, struct err *e);

MUST_USE int pkgar_sign(struct pkgar_header *header, struct signer *signer, struct err *e);
