/* Streams entries into a pkgar archive whose number of rows is known. Private to the packer. */
#pragma once

#include <lzma.h>

#include "base/buf.h"
#include "capsule/pkgar.h"

struct writer {
    int fd; /* borrowed */
    struct pkgar_header header;
    struct spool {
        struct buf pending;
        uint64_t offset; /* where `pending` goes in the file */
    } table, data;
    blake3_hasher table_hasher, seal_hasher;

    /* Of the entry being written. */
    uint64_t start;
    blake3_hasher content_hasher, stored_hasher;
    lzma_stream lzma;
};

void writer_init(struct writer *w, int fd, size_t rows, bool compress);
void writer_done(struct writer *w);
#define AUTO_WRITER CLEANUP(writer_done)

/* For each entry: begin, add exactly `size` bytes, end. `path` is shorter than PKGAR_PATH_BYTES. */
MUST_USE int writer_begin(struct writer *w, uint64_t size, struct err *e);
MUST_USE int writer_add(struct writer *w, const void *bytes, size_t len, struct err *e);
MUST_USE int writer_end(struct writer *w, const char *path, uint32_t mode, struct err *e);

/* Seals `index`, and writes it as the last entry. */
struct index;
MUST_USE int writer_add_index(struct writer *w, struct index *index, struct err *e);

/* Writes the header, signed unless `signer` is NULL. */
MUST_USE int writer_finish(struct writer *w, struct signer *signer, struct err *e);
