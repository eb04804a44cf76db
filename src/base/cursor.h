/* Reading untrusted bytes. All bounds arithmetic is here; a read that does not fit moves nothing. */
#pragma once

#include <string.h>

#include "base/macros.h"

struct cursor {
    const uint8_t *at;
    size_t left;
};

MUST_USE static inline bool cursor_split(struct cursor *c, size_t len, struct cursor *part) {
    if (len > c->left)
        return false;
    *part = (struct cursor){ c->at, len };
    *c = (struct cursor){ c->at + len, c->left - len };
    return true;
}

MUST_USE static inline bool cursor_copy(struct cursor *c, void *out, size_t len) {
    struct cursor part;
    if (!cursor_split(c, len, &part))
        return false;
    memcpy(out, part.at, len);
    return true;
}

/* A big-endian integer of `len` bytes, at most 8. */
MUST_USE static inline bool cursor_big(struct cursor *c, size_t len, uint64_t *out) {
    struct cursor part;
    if (!cursor_split(c, len, &part))
        return false;
    *out = 0;
    for (size_t i = 0; i < len; i++)
        *out = *out << 8 | part.at[i];
    return true;
}

/* A little-endian integer of `len` bytes, at most 8. */
MUST_USE static inline bool cursor_little(struct cursor *c, size_t len, uint64_t *out) {
    if (!cursor_big(c, len, out))
        return false;
    *out = len ? __builtin_bswap64(*out) >> (64 - 8 * len) : 0;
    return true;
}
