/* A Redox package, which has files but no manifest. The capsule verifier reads it. */
#include "base/text.h"
#include "capsule/capsule.h"
#include "capsule/reader.h"
#include "helpers/import/formats.h"

static int load(struct draft *d, const struct archive *archive, struct entry *entry, struct err *e) {
    AUTO_BUF struct buf content = { 0 };
    struct findings findings = { .arena = d->arena };
    struct digest stored;
    if (!S_ISDIR(entry->mode) && (reader_load(archive, entry, &content, &stored, &findings, e) < 0 ||
                                  findings_verdict(&findings, e) < 0))
        return -1;
    if (entry->mode & (S_ISUID | S_ISGID))
        draft_note(d, NOTE_WITHHELD, entry->path, "its setuid or setgid bit");
    VEC_PUSH(d->arena, &d->files,
             (struct payload_item){ entry->path, entry->mode, .size = content.len,
                                    .bytes = arena_strndup(d->arena, buf_text(&content), content.len) });
    return 0;
}

int redox_read_package(struct draft *d, int fd, const char *manifest_name, struct cursor manifest,
                       struct err *e) {
    struct capsule_limits limits = capsule_default_limits;
    struct findings findings = { .arena = d->arena };
    struct archive archive;
    limits.file_bytes = limits.unpacked_bytes = IMPORT_PAYLOAD_BYTES;
    if (archive_read(d->arena, fd, &limits, &archive, &findings, e) < 0 || findings_verdict(&findings, e) < 0)
        return -1;
    if (archive.is_capsule)
        return err_set(e, "it has an " MANIFEST_FILE ", so it is a capsule already");
    VEC_FOR (entry, &archive.entries)
        if (load(d, &archive, entry, e) < 0)
            return -1;
    d->answer.is_signed = pkgar_is_signed(&archive.header);
    d->answer.signer = archive.header.signer;
    d->answer.hash = archive.header.table_hash;
    d->answer.has_hash = true;
    draft_note(d, NOTE_CHANGED, "file modes", "only whether a file is executable is kept");
    if (archive.header.architecture)
        draft_note(d, NOTE_WITHHELD, "architecture", "the capsule is not marked as being for %s",
                   pkgar_architecture_name(archive.header.architecture));
    draft_note(d, NOTE_ADDED, manifest_name, "the manifest, which the package's signature does not cover");
    if (text_equal(manifest_name, COCOON_MANIFEST))
        return cocoon_translate(d, manifest, e);
    struct manifest parsed;
    buf_add(&d->manifest, manifest.at, manifest.left);
    return manifest_parse(d->arena, manifest_name, buf_text(&d->manifest), manifest.left, &parsed, e);
}
