/* Finds the paths that lie above or beneath another, among thousands. Push the entries, then sort once. */
#pragma once

#include "base/mem.h"

struct path_entry {
    const char *path;
    void *item;
    const struct path_entry *above; /* the previous entry whose path is this one, or holds it */
};

typedef VEC(struct path_entry) path_index;

#define INDEX_ADD(a, index, key, pointer)                                                                    \
    VEC_PUSH(a, index, (struct path_entry){ key, .item = (void *)(pointer) })

/* Puts each path before those that it holds. */
void index_sort(path_index *index);

/* The innermost entry whose path is `path` or holds it, or NULL. */
const struct path_entry *index_above(const path_index *index, const char *path);

/* Declares `entry` as each of those in turn, from the innermost. */
#define INDEX_FOR_ABOVE(entry, index, path)                                                                  \
    for (const struct path_entry *(entry) = index_above(index, path); (entry); (entry) = (entry)->above)

/* The entries whose path is `path` or lies in it, borrowed. */
path_index index_within(const path_index *index, const char *path);
