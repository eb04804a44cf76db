/* A record is a head, then the path and the content, each followed by a NUL. */
#include "capsule/file_list.h"

#include <sys/mman.h>

#include "base/fd.h"
#include "base/text.h"
#include "policy/limits.h"

struct head {
    uint64_t mode, path_bytes, size;
};

int file_list_write(int fd, const struct payload_item *item, struct err *e) {
    const struct head head = { item->mode, strlen(item->path), item->size };
    if (fd_write_all(fd, &head, sizeof head, e) < 0 ||
        fd_write_all(fd, item->path, head.path_bytes + 1, e) < 0 ||
        fd_write_all(fd, item->bytes, item->size, e) < 0)
        return -1;
    return fd_write_all(fd, "", 1, e);
}

static const char *take_text(struct cursor *c, uint64_t len) {
    struct cursor text;
    uint8_t end = 0;
    return cursor_split(c, len, &text) && cursor_copy(c, &end, 1) && !end ? (const char *)text.at : NULL;
}

static bool take_item(struct cursor *c, struct payload_item *out) {
    struct head head;
    if (!cursor_copy(c, &head, sizeof head))
        return false;
    *out = (struct payload_item){ .mode = (uint32_t)head.mode, .size = head.size };
    out->path = take_text(c, head.path_bytes);
    out->bytes = take_text(c, head.size);
    if (!out->path || !out->bytes || strlen(out->path) != head.path_bytes)
        return false;
    if (S_ISLNK(out->mode))
        return out->size && strlen(out->bytes) == out->size;
    return S_ISREG(out->mode) || (S_ISDIR(out->mode) && !out->size);
}

int file_list_parse(struct arena *a, struct cursor bytes, file_list *out, struct err *e) {
    while (bytes.left) {
        struct payload_item item;
        if (out->len == LIMIT_ENTRIES)
            return err_set(e, "there are more files than the limit of %d", LIMIT_ENTRIES);
        if (!take_item(&bytes, &item))
            return err_set(e, "the list of files is malformed");
        VEC_PUSH(a, out, item);
    }
    return 0;
}

struct payload_item *file_list_find(const file_list *items, const char *path) {
    VEC_FOR (item, items)
        if (text_equal(item->path, path))
            return item;
    return NULL;
}

int file_list_map(int fd, uint64_t limit, struct cursor *out, struct err *e) {
    struct stat st;
    if (fstat(fd, &st) < 0 || (uint64_t)st.st_size > limit)
        return err_set(e, "a file in memory is missing or too large");
    const void *at = st.st_size ? mmap(NULL, (size_t)st.st_size, PROT_READ, MAP_PRIVATE, fd, 0) : "";
    if (at == MAP_FAILED)
        return err_sys(e, "cannot map a file in memory");
    *out = (struct cursor){ at, (size_t)st.st_size };
    return 0;
}

void file_list_unmap(struct cursor *mapped) {
    if (mapped->left)
        munmap((void *)mapped->at, mapped->left);
    *mapped = (struct cursor){ 0 };
}
