#include "capsule/writer.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/param.h>

#include "capsule/index.h"
#include "capsule/output.h"

#define SPOOL_BYTES (128 * KIB)
enum { LZMA_PRESET = 3 }; /* higher ones take several times as long, for a few percent */

void writer_init(struct writer *w, int fd, size_t rows, bool compress) {
    *w = (struct writer){ .fd = fd, .header.packaging = compress ? PKGAR_LZMA2 : PKGAR_PLAIN };
    PKGAR_PUT(w->header.row_count, rows);
    w->table.offset = PKGAR_HEADER_BYTES;
    w->data.offset = pkgar_data_offset(&w->header);
    blake3_hasher_init(&w->table_hasher);
    blake3_hasher_init(&w->seal_hasher);
}

void writer_done(struct writer *w) {
    lzma_end(&w->lzma);
    buf_done(&w->table.pending);
    buf_done(&w->data.pending);
}

static bool is_compressed(const struct writer *w) {
    return w->header.packaging == PKGAR_LZMA2;
}

static int flush(const struct writer *w, struct spool *spool, struct err *e) {
    if (output_write_at(w->fd, spool->pending.data, spool->pending.len, spool->offset, e) < 0)
        return -1;
    spool->offset += spool->pending.len;
    buf_truncate(&spool->pending, 0);
    return 0;
}

static int append(const struct writer *w, struct spool *spool, const void *bytes, size_t len, struct err *e) {
    buf_add(&spool->pending, bytes, len);
    return spool->pending.len >= SPOOL_BYTES ? flush(w, spool, e) : 0;
}

static uint64_t data_position(const struct writer *w) {
    return w->data.offset + w->data.pending.len - pkgar_data_offset(&w->header);
}

static int store_compressed(struct writer *w, const void *bytes, size_t len, struct err *e) {
    blake3_hasher_update(&w->stored_hasher, bytes, len);
    return append(w, &w->data, bytes, len, e);
}

int writer_begin(struct writer *w, uint64_t size, struct err *e) {
    w->start = data_position(w);
    blake3_hasher_init(&w->content_hasher);
    if (!is_compressed(w))
        return 0;
    lzma_options_lzma options;
    lzma_filter filters[] = { { LZMA_FILTER_LZMA2, &options }, { LZMA_VLI_UNKNOWN, NULL } };
    if (lzma_lzma_preset(&options, LZMA_PRESET))
        abort();
    options.dict_size = (uint32_t)MAX(MIN(size, PKGAR_CAPSULE_DICTIONARY_BYTES), LZMA_DICT_SIZE_MIN);
    if (lzma_raw_encoder(&w->lzma, filters) != LZMA_OK)
        return err_code(e, ENOMEM, "cannot start the LZMA2 encoder");
    uint8_t length[PKGAR_LENGTH_BYTES];
    PKGAR_PUT(length, size);
    blake3_hasher_init(&w->stored_hasher);
    return store_compressed(w, length, sizeof length, e);
}

static int encode(struct writer *w, const void *bytes, size_t len, lzma_action action, struct err *e) {
    uint8_t out[16 * KIB];
    w->lzma.next_in = bytes;
    w->lzma.avail_in = len;
    for (lzma_ret status = LZMA_OK; action == LZMA_FINISH ? status == LZMA_OK : w->lzma.avail_in > 0;) {
        w->lzma.next_out = out;
        w->lzma.avail_out = sizeof out;
        status = lzma_code(&w->lzma, action);
        if (status != LZMA_OK && status != LZMA_STREAM_END)
            return err_set(e, "the LZMA2 encoder failed with code %d", (int)status);
        if (store_compressed(w, out, sizeof out - w->lzma.avail_out, e) < 0)
            return -1;
    }
    return 0;
}

int writer_add(struct writer *w, const void *bytes, size_t len, struct err *e) {
    blake3_hasher_update(&w->content_hasher, bytes, len);
    return is_compressed(w) ? encode(w, bytes, len, LZMA_RUN, e) : append(w, &w->data, bytes, len, e);
}

static int add_row(struct writer *w, const char *path, uint32_t mode, struct digest hash, struct err *e) {
    struct pkgar_row row = { .hash = hash };
    PKGAR_PUT(row.offset, w->start);
    PKGAR_PUT(row.stored_bytes, data_position(w) - w->start);
    PKGAR_PUT(row.mode, mode);
    memcpy(row.path, path, strnlen(path, sizeof row.path - 1));
    blake3_hasher_update(&w->table_hasher, &row, sizeof row);
    return append(w, &w->table, &row, sizeof row, e);
}

int writer_end(struct writer *w, const char *path, uint32_t mode, struct err *e) {
    if (is_compressed(w)) {
        if (encode(w, NULL, 0, LZMA_FINISH, e) < 0)
            return -1;
        struct digest stored = digest_finish(&w->stored_hasher);
        blake3_hasher_update(&w->seal_hasher, &stored, sizeof stored);
    }
    return add_row(w, path, mode, digest_finish(&w->content_hasher), e);
}

int writer_add_index(struct writer *w, struct index *index, struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    AUTO_BUF struct buf wrapped = { 0 };
    index->is_sealed = is_compressed(w);
    index->seal = digest_finish(&w->seal_hasher);
    index_format(index, &text);
    if (text.len > INDEX_MAX_BYTES)
        return err_set(e, "the names of empty folders and long paths pass the limit of %" PRIu64 " bytes",
                       INDEX_MAX_BYTES);
    if (is_compressed(w))
        index_wrap(text.data, text.len, &wrapped);
    const struct buf *stored = is_compressed(w) ? &wrapped : &text;
    w->start = data_position(w);
    if (append(w, &w->data, stored->data, stored->len, e) < 0)
        return -1;
    return add_row(w, INDEX_PATH, S_IFREG | 0644, digest_of(text.data, text.len), e);
}

int writer_finish(struct writer *w, struct signer *signer, struct err *e) {
    w->header.table_hash = digest_finish(&w->table_hasher);
    if (flush(w, &w->table, e) < 0 || flush(w, &w->data, e) < 0 ||
        (signer && pkgar_sign(&w->header, signer, e) < 0))
        return -1;
    return output_write_at(w->fd, &w->header, sizeof w->header, 0, e);
}
