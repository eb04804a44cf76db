/* An archive whose header and table have been read, but not yet its content. Private to the verifier. */
#pragma once

#include "capsule/index.h"
#include "capsule/meter.h"
#include "capsule/pkgar.h"

struct archive {
    int fd; /* borrowed */
    struct pkgar_header header;
    uint64_t data_offset;
    bool is_compressed;
    bool is_capsule;   /* has a manifest, so the strict layout applies */
    entry_vec entries; /* sorted, under their real paths, without the index */
    struct index index;
    uint32_t index_row;
    const char *index_text;
    size_t index_len;
    struct meter *meter; /* told how much of the content has been read */
};

/* Reads and checks all but the content. Faults go to `findings`; -1 means that the file could not be read.
 * Returns 1 if the content can safely be read, and 0 if a fault rules that out. */
MUST_USE int archive_read(struct arena *a, int fd, const struct capsule_limits *limits, struct archive *out,
                          struct findings *findings, struct err *e);

/* Reads what capsule_save_table() wrote, `len` bytes in all. `archive` comes with `fd` and `header`. */
MUST_USE int archive_read_saved(struct arena *a, uint64_t len, struct archive *archive, struct err *e);
