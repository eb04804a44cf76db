/* Reads the header, the table and the index, and checks them against the layout and the limits. The table is
 * read once, hashed as it is parsed, so what is checked is what is used. */
#include "capsule/archive.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/param.h>

#include "base/fd.h"
#include "base/text.h"
#include "capsule/reader.h"
#include "policy/manifest.h"

enum { ROWS_AT_ONCE = 200 };
enum { UNREADABLE, READABLE };

struct reading {
    struct arena *arena;
    struct archive *archive;
    const struct capsule_limits *limits;
    struct findings *findings;
    uint64_t data_bytes;
};

static int read_header(struct reading *r, struct err *e) {
    struct archive *archive = r->archive;
    struct stat st;
    if (fstat(archive->fd, &st) < 0)
        return err_sys(e, "cannot read");
    if (pkgar_read_header(archive->fd, &archive->header, e) < 0) {
        if (e->code != EBADMSG)
            return -1;
        findings_add(r->findings, FINDING_LAYOUT, true, e);
        return UNREADABLE;
    }
    if (pkgar_check_signature(&archive->header, e) < 0)
        findings_add(r->findings, FINDING_SIGNATURE, true, e);
    else if (!pkgar_is_signed(&archive->header) && archive->header.architecture) /* nothing would cover it */
        findings_error(r->findings, FINDING_LAYOUT, "the header is unsigned, yet names an architecture");

    uint64_t rows = PKGAR_GET(archive->header.row_count);
    archive->is_compressed = archive->header.packaging == PKGAR_LZMA2;
    archive->data_offset = pkgar_data_offset(&archive->header);
    if (rows > r->limits->entries) {
        findings_error(r->findings, FINDING_LIMITS, "%" PRIu64 " entries are over the limit of %" PRIu64,
                       rows, r->limits->entries);
        return UNREADABLE;
    }
    if (archive->data_offset > (uint64_t)st.st_size) {
        findings_error(r->findings, FINDING_LAYOUT,
                       "the file is cut short inside its table of %" PRIu64 " entries", rows);
        return UNREADABLE;
    }
    r->data_bytes = (uint64_t)st.st_size - archive->data_offset;
    return READABLE;
}

static const char *row_fault(const struct reading *r, const struct pkgar_row *row,
                             const struct entry *entry) {
    static const char zeros[PKGAR_PATH_BYTES];
    size_t len = strlen(entry->path);
    uint32_t type = entry->mode & ~(uint32_t)ALLPERMS;
    if (len == sizeof row->path || memcmp(row->path + len, zeros, sizeof row->path - len) != 0)
        return "has a path that is not padded with zeros";
    if (type != S_IFREG && type != S_IFLNK)
        return "is neither a file nor a link";
    if (entry->offset > r->data_bytes || entry->stored_bytes > r->data_bytes - entry->offset)
        return "runs past the end of the file, which may be cut short";
    if (r->archive->is_compressed && entry->stored_bytes <= PKGAR_LENGTH_BYTES)
        return "is too short to hold compressed data";
    return NULL;
}

static void add_row(struct reading *r, const struct pkgar_row *row) {
    entry_vec *entries = &r->archive->entries;
    struct entry entry = {
        .path = arena_strndup(r->arena, row->path, strnlen(row->path, sizeof row->path)),
        .hash = row->hash,
        .offset = PKGAR_GET(row->offset),
        .stored_bytes = PKGAR_GET(row->stored_bytes),
        .size = r->archive->is_compressed ? 0 : PKGAR_GET(row->stored_bytes),
        .mode = (uint32_t)PKGAR_GET(row->mode),
        .row = (uint32_t)entries->len,
    };
    const char *fault = row_fault(r, row, &entry);
    if (fault) {
        findings_error(r->findings, FINDING_LAYOUT, "'%s' %s", entry.path, fault);
        entry.faulty = true;
    }
    r->archive->is_capsule |= text_equal(entry.path, MANIFEST_FILE);
    VEC_PUSH(r->arena, entries, entry);
}

static int read_table(struct reading *r, struct err *e) {
    struct archive *archive = r->archive;
    size_t count = PKGAR_GET(archive->header.row_count);
    archive->entries = (entry_vec){ arena_alloc(r->arena, count, sizeof(struct entry)), 0, count };
    AUTO_FREE struct pkgar_row *rows = mem_alloc(MIN(count, ROWS_AT_ONCE), sizeof *rows);
    blake3_hasher hasher;
    blake3_hasher_init(&hasher);
    for (size_t done = 0; done < count; done += ROWS_AT_ONCE) {
        size_t batch = MIN(count - done, ROWS_AT_ONCE);
        if (fd_read_at(archive->fd, rows, batch * sizeof *rows, PKGAR_HEADER_BYTES + done * sizeof *rows, e) <
            0)
            return -1;
        blake3_hasher_update(&hasher, rows, batch * sizeof *rows);
        for (size_t i = 0; i < batch; i++)
            add_row(r, &rows[i]);
    }
    struct digest hash = digest_finish(&hasher);
    if (!digest_equal(&hash, &archive->header.table_hash))
        findings_error(r->findings, FINDING_TABLE_HASH,
                       "the table of entries does not match the hash in the header");
    return READABLE;
}

static int by_offset(const void *left, const void *right) {
    const struct entry *a = left;
    const struct entry *b = right;
    if (a->offset != b->offset)
        return a->offset < b->offset ? -1 : 1;
    return (a->stored_bytes > b->stored_bytes) - (a->stored_bytes < b->stored_bytes);
}

/* Every byte of a capsule's data belongs to exactly one entry. */
static int check_extents(struct reading *r, __attribute__((unused)) struct err *e) {
    entry_vec *entries = &r->archive->entries;
    VEC_FOR (entry, entries)
        if (entry->faulty)
            return READABLE; /* its extent means nothing, and the archive is refused already */
    qsort(entries->items, entries->len, sizeof *entries->items, by_offset);
    uint64_t end = 0;
    VEC_FOR (entry, entries) {
        if (entry->offset < end) {
            findings_error(r->findings, FINDING_LAYOUT, "'%s' overlaps another entry", entry->path);
            entry->faulty = true;
        } else if (entry->offset > end && r->archive->is_capsule) {
            findings_error(r->findings, FINDING_LAYOUT, "there is a gap before '%s'", entry->path);
        }
        end = MAX(end, entry->offset + entry->stored_bytes);
    }
    if (end < r->data_bytes)
        findings_error(r->findings, FINDING_LAYOUT, "trailing bytes follow the last entry: %" PRIu64,
                       r->data_bytes - end);
    return READABLE;
}

/* The reader never lets an entry grow past the length that it declares, so the limits can be checked first.
 */
static int read_lengths(struct reading *r, struct err *e) {
    if (!r->archive->is_compressed)
        return READABLE;
    VEC_FOR (entry, &r->archive->entries) {
        uint8_t length[PKGAR_LENGTH_BYTES] = { 0 };
        if (!entry->faulty &&
            fd_read_at(r->archive->fd, length, sizeof length, r->archive->data_offset + entry->offset, e) < 0)
            return -1;
        entry->size = PKGAR_GET(length);
    }
    return READABLE;
}

static void apply_index(struct reading *r, struct entry *own) {
    const struct index *index = &r->archive->index;
    entry_vec *entries = &r->archive->entries;
    AUTO_ARENA struct arena scratch = { 0 };
    r->archive->index_row = own->row;
    entries->len--;
    memmove(own, own + 1, (size_t)(entries->items + entries->len - own) * sizeof *own);
    /* Renaming spoils the order, so every row is found first. */
    struct entry **rows = arena_alloc(&scratch, index->long_paths.len, sizeof(struct entry *));
    for (size_t i = 0; i < index->long_paths.len; i++)
        rows[i] = listing_find(entries, arena_printf(&scratch, INDEX_LONG_PATH, i));
    for (size_t i = 0; i < index->long_paths.len; i++) {
        const char *path = index->long_paths.items[i];
        if (rows[i] && strlen(path) >= PKGAR_PATH_BYTES)
            rows[i]->path = path;
        else
            findings_error(r->findings, FINDING_LAYOUT, "the long path '%s' has no entry, or is not long",
                           path);
    }
    VEC_FOR (path, &index->empty_folders)
        VEC_PUSH(r->arena, entries, (struct entry){ .path = *path, .mode = S_IFDIR | 0755 });
    listing_sort(entries);
}

static bool is_wrapped(const struct buf *text, const struct digest *stored) {
    AUTO_BUF struct buf wrapped = { 0 };
    index_wrap(text->data, text->len, &wrapped);
    struct digest expected = digest_of(wrapped.data, wrapped.len);
    return digest_equal(&expected, stored);
}

static int load_index(struct reading *r, struct entry *entry, struct err *e) {
    struct archive *archive = r->archive;
    AUTO_BUF struct buf text = { 0 };
    struct digest stored;
    if (entry->size > INDEX_MAX_BYTES) {
        findings_error(r->findings, FINDING_LIMITS, INDEX_PATH " is over the limit of %" PRIu64 " bytes",
                       INDEX_MAX_BYTES);
        return UNREADABLE;
    }
    int intact = reader_load(archive, entry, &text, &stored, r->findings, e);
    if (intact <= 0)
        return intact < 0 ? -1 : READABLE;
    if (archive->is_compressed && !is_wrapped(&text, &stored))
        findings_error(r->findings, FINDING_FILE_HASH, "the stored bytes of " INDEX_PATH " were changed");
    archive->index_text = arena_strndup(r->arena, buf_text(&text), text.len);
    archive->index_len = text.len;
    if (index_parse(r->arena, text.data, text.len, &archive->index, e) < 0)
        findings_add(r->findings, FINDING_LAYOUT, true, e);
    if (archive->index.empty_folders.len + archive->index.long_paths.len <= r->limits->entries)
        return READABLE;
    findings_error(r->findings, FINDING_LIMITS, INDEX_PATH " is over the limit of %" PRIu64 " entries",
                   r->limits->entries);
    return UNREADABLE;
}

static int read_index(struct reading *r, struct err *e) {
    struct archive *archive = r->archive;
    entry_vec *entries = &archive->entries;
    listing_sort(entries);
    struct entry *entry = archive->is_capsule ? listing_find(entries, INDEX_PATH) : NULL;
    if (!entry)
        return READABLE;
    int loaded = load_index(r, entry, e);
    if (loaded != READABLE)
        return loaded;
    apply_index(r, entry);
    return READABLE;
}

static int check_listing(struct reading *r, __attribute__((unused)) struct err *e) {
    const struct archive *archive = r->archive;
    listing_check(&archive->entries, r->limits, r->findings);
    VEC_FOR (entry, &archive->entries) {
        if (archive->is_capsule && index_reserves(entry->path, entry->mode))
            findings_error(r->findings, FINDING_LAYOUT, "'%s' is in a place reserved for Ambit", entry->path);
    }
    return r->findings->of_kind[FINDING_LIMITS] ? UNREADABLE : READABLE;
}

int archive_read(struct arena *a, int fd, const struct capsule_limits *limits, struct archive *out,
                 struct findings *findings, struct err *e) {
    static int (*const steps[])(struct reading *, struct err *) = {
        read_header, read_table, check_extents, read_lengths, read_index, check_listing,
    };
    *out = (struct archive){ .fd = fd };
    struct reading r = { .arena = a, .archive = out, .limits = limits, .findings = findings };
    int state = READABLE;
    for (size_t i = 0; i < COUNT(steps) && state == READABLE; i++)
        state = steps[i](&r, e);
    return state;
}

int archive_read_saved(struct arena *a, uint64_t len, struct archive *archive, struct err *e) {
    struct findings findings = { .arena = a };
    struct reading r = { a, archive, &capsule_default_limits, &findings, .data_bytes = UINT64_MAX };
    uint64_t offset = pkgar_data_offset(&archive->header);
    archive->is_compressed = archive->header.packaging == PKGAR_LZMA2;
    if (len < offset || len - offset > INDEX_MAX_BYTES)
        return err_code(e, EBADMSG, "the table has the wrong size");
    size_t index_len = len - offset;
    char *text = arena_alloc(a, index_len + 1, 1);
    if (read_table(&r, e) < 0 || findings_verdict(&findings, e) < 0 ||
        fd_read_at(archive->fd, text, index_len, offset, e) < 0)
        return -1;
    listing_sort(&archive->entries);
    struct entry *entry = listing_find(&archive->entries, INDEX_PATH);
    struct digest hash = digest_of(text, index_len);
    if (entry ? !digest_equal(&hash, &entry->hash) : index_len > 0)
        return err_code(e, EBADMSG, "the index does not match its hash");
    if (entry && index_parse(a, text, index_len, &archive->index, e) < 0)
        return -1;
    if (entry)
        apply_index(&r, entry);
    return findings_verdict(&findings, e);
}
