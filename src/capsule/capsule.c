/* The verifier. Cheap checks come first, and nothing is unpacked until everything but the files' content has
 * passed. */
#include "capsule/capsule.h"

#include <errno.h>
#include <sys/param.h>

#include "base/fd.h"
#include "base/wasm.h"
#include "capsule/contents.h"
#include "capsule/entry_point.h"
#include "capsule/reader.h"
#include "capsule/unpack.h"

#define COPY_BYTES (64 * KIB)
#define CHANGED "the file changed while it was being read"

struct capsule {
    struct archive archive;
    struct manifest manifest;
    const char *manifest_text; /* NULL unless `manifest` is filled */
    size_t manifest_len;
};

struct link_source {
    const struct archive *archive;
    struct findings *findings;
    int intact; /* what reader_load() last said */
};

static int read_link(void *context, struct arena *a, struct entry *link, const char **target, struct err *e) {
    struct link_source *source = context;
    AUTO_BUF struct buf text = { 0 };
    struct digest stored;
    source->intact = reader_load(source->archive, link, &text, &stored, source->findings, e);
    if (source->intact <= 0)
        return source->intact < 0 ? -1 : err_set(e, "the link '%s' is damaged", link->path);
    *target = arena_strdup(a, text.data);
    return 0;
}

/* Damage is left for the check of the content to report. */
static int is_module(void *context, struct entry *file, struct err *e) {
    struct link_source *source = context;
    AUTO_READER struct reader reader = { .archive = source->archive };
    AUTO_BUF struct buf head = { 0 };
    struct digest stored;
    int damage = reader_read(&reader, file, (struct sink){ &head, -1, WASM_MAGIC_BYTES }, &stored, e);
    if (damage < 0)
        return source->intact = -1;
    return damage != DAMAGE_NONE || wasm_has_magic(head.data, head.len);
}

static int check_entry_point(const struct capsule *capsule, struct findings *findings, struct err *e) {
    struct link_source source = { &capsule->archive, findings, 1 };
    struct payload_view payload = { &capsule->archive.entries, read_link, is_module, &source };
    if (entry_point_check(&capsule->manifest, &payload, e) == 0)
        return 0;
    if (source.intact < 0)
        return -1;
    findings_add(findings, FINDING_ENTRY_POINT, true, e);
    return 0;
}

static int check_manifest(struct arena *a, struct capsule *capsule, bool accept_foreign,
                          struct findings *findings, struct err *e) {
    struct entry *entry = listing_find(&capsule->archive.entries, MANIFEST_FILE);
    if (!capsule->archive.is_capsule || !entry) {
        err_fill(e, 0, "there is no " MANIFEST_FILE ": this is a pkgar package, not a capsule");
        err_fill_hint(e, "named *.pkgar it can be verified and extracted; 'ambit import --manifest' makes a "
                         "capsule of it");
        findings_add(findings, FINDING_MANIFEST, !accept_foreign, e);
        return 0;
    }
    if (!S_ISREG(entry->mode)) {
        findings_error(findings, FINDING_MANIFEST, MANIFEST_FILE " is not a regular file");
        return 0;
    }
    AUTO_BUF struct buf text = { 0 };
    struct digest stored;
    int intact = reader_load(&capsule->archive, entry, &text, &stored, findings, e);
    if (intact <= 0)
        return intact;
    const char *copy = arena_strndup(a, text.data, text.len);
    if (manifest_parse(a, MANIFEST_FILE, copy, text.len, &capsule->manifest, e) < 0) {
        findings_add(findings, FINDING_MANIFEST, true, e);
        return 0;
    }
    capsule->manifest_text = copy;
    capsule->manifest_len = text.len;
    return check_entry_point(capsule, findings, e);
}

static int fill(struct archive *archive, const struct destination *to, bool thorough,
                struct findings *findings, struct err *e) {
    if (unpack_prepare(to, &archive->entries, e) < 0 ||
        contents_check(archive, to, thorough, findings, e) < 0)
        return -1;
    return to->durable && !findings->errors ? unpack_sync(to, &archive->entries, e) : 0;
}

static int unpack(struct archive *archive, const struct destination *to, bool thorough,
                  struct findings *findings, struct err *e) {
    mode_t mask = to->world_readable ? umask(022) : 0;
    int result = fill(archive, to, thorough, findings, e);
    if (to->world_readable)
        umask(mask);
    if (result < 0 || findings->errors)
        unpack_undo(to);
    return result;
}

static int examine(struct arena *a, int fd, const struct verify_options *options, struct capsule *capsule,
                   struct findings *findings, struct err *e) {
    const struct capsule_limits *limits = options->limits ? options->limits : &capsule_default_limits;
    bool thorough = options->findings;
    int readable = archive_read(a, fd, limits, &capsule->archive, findings, e);
    if (readable <= 0 || (findings->errors && !thorough))
        return readable < 0 ? -1 : 0;
    if (options->expected && memcmp(options->expected, &capsule->archive.header, PKGAR_HEADER_BYTES) != 0)
        return err_set(e, CHANGED);
    capsule->archive.meter = options->meter;
    if (check_manifest(a, capsule, options->accept_foreign, findings, e) < 0)
        return -1;
    if (findings->errors && !thorough)
        return 0;
    if (options->unpack_to && !findings->errors)
        return unpack(&capsule->archive, options->unpack_to, thorough, findings, e);
    return contents_check(&capsule->archive, NULL, thorough, findings, e);
}

int capsule_verify(struct arena *a, int fd, const struct verify_options *options, const struct capsule **out,
                   struct err *e) {
    struct findings own = { .arena = a };
    struct findings *findings = options->findings ? options->findings : &own;
    struct capsule *capsule = ARENA_NEW(a, struct capsule);
    if (examine(a, fd, options, capsule, findings, e) < 0) {
        e->code = e->code == EBADMSG ? EIO : e->code; /* some file systems report corruption so */
        return -1;
    }
    if (findings_verdict(findings, e) < 0)
        return -1;
    capsule->archive.fd = -1;
    capsule->archive.meter = NULL;
    *out = capsule;
    return 0;
}

const struct pkgar_header *capsule_header(const struct capsule *capsule) {
    return &capsule->archive.header;
}

const entry_vec *capsule_entries(const struct capsule *capsule) {
    return &capsule->archive.entries;
}

const struct manifest *capsule_manifest(const struct capsule *capsule) {
    return capsule->manifest_text ? &capsule->manifest : NULL;
}

const char *capsule_manifest_text(const struct capsule *capsule, size_t *len) {
    *len = capsule->manifest_len;
    return capsule->manifest_text;
}

int capsule_preview(struct arena *a, int fd, const struct capsule_limits *limits, struct capsule_preview *out,
                    struct err *e) {
    AUTO_ARENA struct arena scratch = { 0 };
    struct findings findings = { .arena = &scratch };
    struct capsule capsule = { 0 };
    if (archive_read(&scratch, fd, limits ? limits : &capsule_default_limits, &capsule.archive, &findings,
                     e) < 0 ||
        findings_verdict(&findings, e) < 0 || check_manifest(a, &capsule, false, &findings, e) < 0 ||
        findings_verdict(&findings, e) < 0)
        return -1;
    *out = (struct capsule_preview){ capsule.archive.header, capsule.manifest, capsule.manifest_text,
                                     capsule.manifest_len };
    return 0;
}

/* The table can be too large to keep in memory, so it is read, and therefore hashed, again. */
int capsule_save_table(const struct capsule *capsule, int fd, int to_fd, struct err *e) {
    const struct archive *archive = &capsule->archive;
    AUTO_FREE char *block = mem_resize(NULL, COPY_BYTES, 1);
    blake3_hasher hasher;
    blake3_hasher_init(&hasher);
    if (fd_write_all(to_fd, &archive->header, PKGAR_HEADER_BYTES, e) < 0)
        return -1;
    for (uint64_t at = PKGAR_HEADER_BYTES; at < archive->data_offset; at += COPY_BYTES) {
        size_t len = MIN(archive->data_offset - at, COPY_BYTES);
        if (fd_read_at(fd, block, len, at, e) < 0 || fd_write_all(to_fd, block, len, e) < 0)
            return -1;
        blake3_hasher_update(&hasher, block, len);
    }
    struct digest hash = digest_finish(&hasher);
    if (!digest_equal(&hash, &archive->header.table_hash))
        return err_set(e, CHANGED);
    return fd_write_all(to_fd, archive->index_text, archive->index_len, e);
}

int capsule_load_table(struct arena *a, int fd, uint64_t len, const struct pkgar_header *header,
                       entry_vec *out, struct err *e) {
    struct archive archive = { .fd = fd, .header = *header };
    if (archive_read_saved(a, len, &archive, e) < 0)
        return -1;
    *out = archive.entries;
    return 0;
}
