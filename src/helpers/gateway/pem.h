/* Certificates in PEM text. OpenSSL is slow to parse one, and a host has some 150, so here they are only
 * unwrapped. */
#pragma once

#include "base/buf.h"
#include "base/cursor.h"

/* Set `rest` to the text, and zero all else. The cursors last until the next step. */
struct pem_reader {
    const char *rest;
    struct buf block;          /* the current one, with OpenSSL's trust settings after it if it has any */
    struct cursor certificate; /* the start of `block` */
    bool is_for_servers;
};

static inline void pem_done(struct pem_reader *reader) {
    buf_done(&reader->block);
}
#define AUTO_PEM CLEANUP(pem_done)

/* Skips all that is not a certificate. That includes a damaged one, which must not cost the host the rest. */
bool pem_next(struct pem_reader *reader);

/* The current certificate's subject, in DER. */
MUST_USE bool pem_subject(const struct pem_reader *reader, struct cursor *out);

void pem_write(struct buf *out, const char *label, struct cursor der);
