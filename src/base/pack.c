#include "base/pack.h"

void unpack_copy(struct cursor *in, void *value, size_t len) {
    if (!cursor_copy(in, value, len))
        abort();
}

void pack_bytes(struct buf *out, const char *bytes, size_t len) {
    size_t size = bytes ? len + 1 : 0;
    PACK(out, size);
    if (bytes) {
        buf_add(out, bytes, len);
        buf_add(out, "", 1);
    }
}

const char *unpack_bytes(struct cursor *in) {
    size_t size = 0;
    struct cursor bytes;
    UNPACK(in, size);
    if (!cursor_split(in, size, &bytes))
        abort();
    return size ? (const char *)bytes.at : NULL;
}

void pack_text(struct buf *out, const char *text) {
    pack_bytes(out, text, text ? strlen(text) : 0);
}

void pack_texts(struct buf *out, const string_vec *texts) {
    PACK(out, texts->len);
    VEC_FOR (text, texts)
        pack_text(out, *text);
}

string_vec unpack_texts(struct arena *a, struct cursor *in) {
    string_vec texts = { 0 };
    size_t count = 0;
    UNPACK(in, count);
    while (texts.len < count)
        VEC_PUSH(a, &texts, unpack_bytes(in));
    strings_end(a, &texts);
    return texts;
}
