#include "capsule/index.h"

#include <sodium.h>
#include <sys/param.h>

#include "base/path.h"
#include "base/text.h"
#include "capsule/pkgar.h"

static const char first_record[] = "ambit-index 1";

bool index_reserves(const char *path, uint32_t mode) {
    return path_within(path, INDEX_PATH) || path_within(path, INDEX_FOLDER "/long") ||
           (text_equal(path, INDEX_FOLDER) && !S_ISDIR(mode));
}

static void add_record(struct buf *out, const char *label, const char *value) {
    buf_puts(out, label);
    buf_add(out, value, strlen(value) + 1);
}

void index_format(const struct index *index, struct buf *out) {
    AUTO_ARENA struct arena a = { 0 };
    add_record(out, first_record, "");
    if (index->is_sealed)
        add_record(out, "seal ", digest_hex(&a, &index->seal));
    VEC_FOR (path, &index->empty_folders)
        add_record(out, "folder ", *path);
    VEC_FOR (path, &index->long_paths)
        add_record(out, "long ", *path);
}

static bool parse_seal(const char *hex, struct index *index) {
    size_t len = 2 * sizeof index->seal.bytes;
    if (index->is_sealed || strlen(hex) != len)
        return false;
    index->is_sealed = true;
    return sodium_hex2bin(index->seal.bytes, sizeof index->seal.bytes, hex, len, NULL, NULL, NULL) == 0;
}

int index_parse(struct arena *a, const char *bytes, size_t len, struct index *out, struct err *e) {
    if (len == 0 || bytes[len - 1] != '\0' || !text_equal(bytes, first_record)) {
        err_fill(e, 0, INDEX_PATH " is not in a known format");
        return err_hint(e, "a newer Ambit may have built this capsule");
    }
    struct index index = { 0 };
    for (const char *record = bytes + sizeof first_record; record < bytes + len;
         record += strlen(record) + 1) {
        const char *folder = text_after(record, "folder ");
        const char *path = text_after(record, "long ");
        const char *seal = text_after(record, "seal ");
        if (folder)
            VEC_PUSH(a, &index.empty_folders, arena_strdup(a, folder));
        else if (path)
            VEC_PUSH(a, &index.long_paths, arena_strdup(a, path));
        else if (!seal || !parse_seal(seal, &index))
            return err_set(e, INDEX_PATH " has an unknown or repeated record '%s'", record);
    }
    *out = index;
    return 0;
}

/* LZMA2's uncompressed chunks: a control byte, the length less one in two big-endian bytes, the content. */
void index_wrap(const char *bytes, size_t len, struct buf *out) {
    enum { END, FIRST_CHUNK, LATER_CHUNK, CHUNK_BYTES = 65536 };
    uint8_t length[PKGAR_LENGTH_BYTES];
    PKGAR_PUT(length, len);
    buf_add(out, length, sizeof length);
    for (size_t at = 0; at < len; at += CHUNK_BYTES) {
        size_t last = MIN(len - at, CHUNK_BYTES) - 1;
        buf_add(out, (uint8_t[]){ at ? LATER_CHUNK : FIRST_CHUNK, (uint8_t)(last >> 8), (uint8_t)last }, 3);
        buf_add(out, bytes + at, last + 1);
    }
    buf_add(out, (uint8_t[]){ END }, 1);
}
