#include "paths/index.h"

#include <string.h>

#include "base/path.h"

/* As strcmp(), but a slash comes first, so that nothing sorts between a folder and what it holds. */
static int compare(const char *a, const char *b) {
    while (*a && *a == *b)
        a++, b++;
    return (*a == '/' ? 1 : 2 * (uint8_t)*a) - (*b == '/' ? 1 : 2 * (uint8_t)*b);
}

static int by_path(const void *a, const void *b) {
    return compare(((const struct path_entry *)a)->path, ((const struct path_entry *)b)->path);
}

static const struct path_entry *climb(const struct path_entry *entry, const char *path) {
    while (entry && !path_within(path, entry->path))
        entry = entry->above;
    return entry;
}

void index_sort(path_index *index) {
    if (index->len > 1)
        qsort(index->items, index->len, sizeof *index->items, by_path);
    VEC_FOR (entry, index)
        entry->above = entry == index->items ? NULL : climb(entry - 1, entry->path);
}

/* How many entries sort before `path`, or with a `bound` of 1, not after it. */
static size_t count_before(const path_index *index, const char *path, int bound) {
    size_t low = 0;
    for (size_t high = index->len; low < high;) {
        size_t middle = (low + high) / 2;
        if (compare(index->items[middle].path, path) < bound)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const struct path_entry *index_above(const path_index *index, const char *path) {
    size_t count = count_before(index, path, 1);
    return count ? climb(&index->items[count - 1], path) : NULL;
}

path_index index_within(const path_index *index, const char *path) {
    path_index found = { 0 };
    for (size_t i = count_before(index, path, 0); i < index->len && path_within(index->items[i].path, path);
         i++)
        found.items = found.len++ ? found.items : &index->items[i];
    return found;
}
