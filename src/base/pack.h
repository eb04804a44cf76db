/* Carries data from one of Ambit's processes to another of the same build, as bytes. The reader must trust
 * the writer: bytes that do not fit are a bug, and abort. Each unpack_ function undoes its pack_ twin. */
#pragma once

#include "base/buf.h"
#include "base/cursor.h"

/* A value without pointers, or one whose pointers the reader replaces. */
#define PACK(out, value) buf_add(out, &(value), sizeof(value))
#define UNPACK(in, value) unpack_copy(in, &(value), sizeof(value))
void unpack_copy(struct cursor *in, void *value, size_t len);

/* `bytes` and `text` may be NULL. What is unpacked is borrowed from the input, and followed by a NUL. */
void pack_bytes(struct buf *out, const char *bytes, size_t len);
const char *unpack_bytes(struct cursor *in);
void pack_text(struct buf *out, const char *text);

/* The unpacked list is followed by a NULL, as execve() wants. */
void pack_texts(struct buf *out, const string_vec *texts);
string_vec unpack_texts(struct arena *a, struct cursor *in);
