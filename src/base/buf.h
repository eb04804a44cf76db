/* A growable byte string. Empty when zeroed; once written to, always followed by a NUL. */
#pragma once

#include <stdarg.h>

#include "base/mem.h"

struct buf {
    char *data;
    size_t len, cap;
    bool is_secret; /* set before the first write: it then lives in base/secret_mem.h, and is wiped at the end
                     */
};

void buf_done(struct buf *b);
#define AUTO_BUF CLEANUP(buf_done)

/* Makes room for `more` bytes and returns where they go. buf_commit() then counts those written. */
NEVER_NULL char *buf_reserve(struct buf *b, size_t more);
void buf_commit(struct buf *b, size_t written);

void buf_add(struct buf *b, const void *bytes, size_t len);
void buf_puts(struct buf *b, const char *text);
void buf_printf(struct buf *b, const char *format, ...) PRINTF(2, 3);
void buf_vprintf(struct buf *b, const char *format, va_list args) PRINTF(2, 0);
void buf_truncate(struct buf *b, size_t len);

/* The contents, borrowed until the next change. */
static inline const char *buf_text(const struct buf *b) {
    return b->data ? b->data : "";
}

/* The contents, for the caller to free(). Leaves the buffer empty. Not for a secret. */
NEVER_NULL char *buf_take(struct buf *b);
