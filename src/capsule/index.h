/* .ambit/index, the generated entry that says what pkgar cannot. docs/capsules.md gives its format. */
#pragma once

#include "base/buf.h"
#include "base/err.h"
#include "capsule/digest.h"

#define INDEX_FOLDER ".ambit"
#define INDEX_PATH INDEX_FOLDER "/index"
#define INDEX_LONG_PATH INDEX_FOLDER "/long/%zu" /* the row that stands for long_paths.items[N] */
#define INDEX_MAX_BYTES (16 * MIB)

struct index {
    string_vec empty_folders, long_paths;

    /* Several LZMA2 streams decode to the same content, so a compressed capsule also pins what is stored: the
     * seal is the hash of the hashes of every other row's stored bytes, in table order. */
    bool is_sealed;
    struct digest seal;
};

/* Is this payload path kept for the index and its rows? The rest of INDEX_FOLDER is ordinary payload. */
bool index_reserves(const char *path, uint32_t mode);

void index_format(const struct index *index, struct buf *out);

/* The paths in *out are not checked, and live in `a`. */
MUST_USE int index_parse(struct arena *a, const char *bytes, size_t len, struct index *out, struct err *e);

/* Appends the index as a compressed capsule stores it. The seal cannot cover the index's own stored bytes, so
 * only this one encoding of them is accepted. */
void index_wrap(const char *bytes, size_t len, struct buf *out);
