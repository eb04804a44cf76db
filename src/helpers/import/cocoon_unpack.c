/* The wrapping of a .cocoon: gzip around tar. */
#include <archive.h>
#include <archive_entry.h>
#include <inttypes.h>
#include <lzma.h>

#include "base/text.h"
#include "helpers/import/formats.h"

#define FILE_BYTES (10 * MIB)
#define TOTAL_BYTES (100 * MIB)
#define TAR_BYTES (TOTAL_BYTES + 28 * MIB) /* with headers and padding */
#define BLOCK_BYTES (256 * KIB)
enum { MOST_FILES = 10000, GZIP_TRAILER_BYTES = 8 };

static void archive_drop(struct archive **archive) {
    archive_read_free(*archive);
}
#define AUTO_ARCHIVE CLEANUP(archive_drop)

static int damaged(const char *layer, const char *why, struct err *e) {
    err_fill(e, 0, "its %s data is cut short or damaged%s%s", layer, why ? ": " : "", why ? why : "");
    return err_hint(e, "get a fresh copy");
}

static int too_large(struct err *e) {
    return err_set(e, "it unpacks to more than the limit of %" PRIu64 " MiB", TOTAL_BYTES / MIB);
}

/* libarchive checks neither gzip's checksum nor the bytes that follow it. */
static bool trailer_matches(struct cursor input, const struct buf *tar) {
    struct cursor body;
    uint64_t sum = 0;
    uint64_t len = 0;
    return cursor_split(&input, input.left - GZIP_TRAILER_BYTES, &body) && cursor_little(&input, 4, &sum) &&
           cursor_little(&input, 4, &len) && len == tar->len &&
           sum == lzma_crc32((const uint8_t *)buf_text(tar), tar->len, 0);
}

static int inflate_all(struct cursor input, struct buf *tar, struct err *e) {
    if (input.left < 2 || memcmp(input.at, "\x1f\x8b", 2) != 0)
        return err_set(e, "this is not a Cocoon bundle: it does not start as gzip does");
    AUTO_ARCHIVE struct archive *archive = archive_read_new();
    struct archive_entry *entry = NULL;
    if (archive_read_support_filter_gzip(archive) != ARCHIVE_OK ||
        archive_read_support_format_raw(archive) != ARCHIVE_OK ||
        archive_read_open_memory(archive, input.at, input.left) != ARCHIVE_OK ||
        archive_read_next_header(archive, &entry) != ARCHIVE_OK)
        return damaged("gzip", archive_error_string(archive), e);
    for (la_ssize_t got = 0;
         (got = archive_read_data(archive, buf_reserve(tar, BLOCK_BYTES), BLOCK_BYTES));) {
        if (got < 0)
            return damaged("gzip", archive_error_string(archive), e);
        buf_commit(tar, (size_t)got);
        if (tar->len > TAR_BYTES)
            return too_large(e);
    }
    return trailer_matches(input, tar) ? 0 : damaged("gzip", "the checksum does not match", e);
}

static int read_member(struct arena *a, struct archive *archive, struct archive_entry *entry,
                       struct payload_item *out, struct err *e) {
    const char *stored = archive_entry_pathname(entry);
    if (!stored)
        return damaged("tar", "a member has no name", e);
    const char *path = arena_strdup(a, text_after(stored, "./") ? stored + 2 : stored);
    struct payload_path checked;
    uint64_t size = (uint64_t)archive_entry_size(entry);
    if (payload_path_parse(path, &checked, e) < 0)
        return err_wrap(e, "unsafe path");
    if (archive_entry_filetype(entry) != AE_IFREG || archive_entry_hardlink(entry))
        return err_set(e, "'%s' is not a regular file, and Cocoon's hashes cover nothing else", path);
    if (size > FILE_BYTES)
        return err_set(e, "'%s' is larger than the limit of %" PRIu64 " MiB a file", path, FILE_BYTES / MIB);
    char *bytes = arena_alloc(a, size + 1, 1);
    if (size && archive_read_data(archive, bytes, size) != (la_ssize_t)size)
        return damaged("tar", archive_error_string(archive), e);
    *out = (struct payload_item){ path, S_IFREG, .bytes = bytes, .size = size };
    return 0;
}

int cocoon_unpack(struct arena *a, struct cursor input, file_list *out, struct err *e) {
    AUTO_BUF struct buf tar = { 0 };
    if (inflate_all(input, &tar, e) < 0)
        return -1;
    AUTO_ARCHIVE struct archive *archive = archive_read_new();
    if (archive_read_support_format_tar(archive) != ARCHIVE_OK ||
        archive_read_open_memory(archive, tar.data, tar.len) != ARCHIVE_OK)
        return damaged("tar", archive_error_string(archive), e);
    AUTO_JSON json_t *seen = json_object();
    uint64_t total = 0;
    struct archive_entry *entry = NULL;
    for (int status = 0; (status = archive_read_next_header(archive, &entry)) != ARCHIVE_EOF;) {
        struct payload_item item;
        if (status != ARCHIVE_OK)
            return damaged("tar", archive_error_string(archive), e);
        if (archive_entry_filetype(entry) == AE_IFDIR)
            continue;
        if (out->len == MOST_FILES)
            return err_set(e, "it has more files than the limit of %d", MOST_FILES);
        if (read_member(a, archive, entry, &item, e) < 0)
            return -1;
        if (json_object_get(seen, item.path))
            return err_set(e, "duplicate path '%s'", item.path);
        json_object_set_new_nocheck(seen, item.path, json_null());
        total += item.size;
        if (total > TOTAL_BYTES)
            return too_large(e);
        VEC_PUSH(a, out, item);
    }
    return 0;
}
