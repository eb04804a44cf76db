/* A list of files as one string of bytes, to pass between Ambit and ambit-import without touching a disk. */
#pragma once

#include "base/cursor.h"
#include "capsule/payload.h"

/* Each has `bytes`, with a NUL after them. */
typedef VEC(struct payload_item) file_list;

MUST_USE int file_list_write(int fd, const struct payload_item *item, struct err *e);

/* The items borrow from `bytes`, which are not trusted. Their paths are not checked. */
MUST_USE int file_list_parse(struct arena *a, struct cursor bytes, file_list *out, struct err *e);

struct payload_item *file_list_find(const file_list *items, const char *path); /* NULL if absent */

/* Maps all of a file that nobody can change any more. An empty one gives an empty cursor. */
MUST_USE int file_list_map(int fd, uint64_t limit, struct cursor *out, struct err *e);
void file_list_unmap(struct cursor *mapped);
