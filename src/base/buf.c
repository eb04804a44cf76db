#include "base/buf.h"

#include <stdio.h>
#include <string.h>

#include "base/secret_mem.h"

void buf_done(struct buf *b) {
    if (b->is_secret)
        secret_mem_free(b->data, b->cap);
    else
        free(b->data);
    *b = (struct buf){ .is_secret = b->is_secret };
}

static char *move_secret(const struct buf *b, size_t cap) {
    char *data = secret_mem_alloc(cap);
    if (b->data)
        memcpy(data, b->data, b->len);
    secret_mem_free(b->data, b->cap);
    return data;
}

char *buf_reserve(struct buf *b, size_t more) {
    if (more > SIZE_MAX / 4)
        abort();
    if (!b->data || more >= b->cap - b->len) {
        size_t cap = b->len * 2 + more + 64;
        b->data = b->is_secret ? move_secret(b, cap) : mem_resize(b->data, cap, 1);
        b->cap = cap;
        b->data[b->len] = '\0';
    }
    return b->data + b->len;
}

void buf_commit(struct buf *b, size_t written) {
    b->len += written;
    b->data[b->len] = '\0';
}

void buf_add(struct buf *b, const void *bytes, size_t len) {
    char *end = buf_reserve(b, len);
    if (len)
        memcpy(end, bytes, len);
    buf_commit(b, len);
}

void buf_puts(struct buf *b, const char *text) {
    buf_add(b, text, strlen(text));
}

void buf_vprintf(struct buf *b, const char *format, va_list args) {
    for (size_t room = 128;;) {
        va_list copy;
        va_copy(copy, args);
        int len = vsnprintf(buf_reserve(b, room), room + 1, format, copy);
        va_end(copy);
        if (len < 0)
            abort();
        if ((size_t)len <= room) {
            buf_commit(b, (size_t)len);
            return;
        }
        room = (size_t)len;
    }
}

void buf_printf(struct buf *b, const char *format, ...) {
    va_list args;
    va_start(args, format);
    buf_vprintf(b, format, args);
    va_end(args);
}

void buf_truncate(struct buf *b, size_t len) {
    if (len < b->len) {
        b->len = len;
        b->data[len] = '\0';
    }
}

char *buf_take(struct buf *b) {
    char *text = b->data ? b->data : mem_strdup("");
    *b = (struct buf){ 0 };
    return text;
}
