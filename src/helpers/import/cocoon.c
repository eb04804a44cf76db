/* A Cocoon bundle or project: its hashes, its signature, and which of its files are payload. */
#include <sodium.h>

#include "base/text.h"
#include "helpers/import/formats.h"

#define HASHES "manifest/hashes.json"
#define SIGNATURE "manifest/signature.json"
#define CONTEXT "cocoon-bundle-signature-v1"
#define ALTERED "the package was damaged or altered: get a fresh copy"

static int take_file(struct draft *d, const char *path, struct cursor *content, struct err *e) {
    struct payload_item *item = file_list_find(&d->files, path);
    if (!item)
        return err_set(e, "it has no %s", path);
    *content = item_content(item);
    *item = d->files.items[--d->files.len];
    return 0;
}

static json_t *take_json(struct draft *d, const char *path, struct err *e) {
    struct cursor text;
    json_error_t why;
    if (take_file(d, path, &text, e) < 0)
        return NULL;
    json_t *value = json_loadb((const char *)text.at, text.left, JSON_REJECT_DUPLICATES, &why);
    if (!value)
        err_fill(e, 0, "%s:%d: %s", path, why.line, why.text);
    return value;
}

static int check_signature(struct draft *d, json_t *hashes, json_t *record, struct err *e) {
    AUTO_FREE char *compact = json_dumps(hashes, JSON_COMPACT);
    const char *message = arena_printf(d->arena, CONTEXT "%s", compact ? compact : "");
    d->answer.hash = digest_of(message, strlen(message));
    d->answer.has_hash = true;
    const char *algorithm = json_string_value(json_object_get(record, "algorithm"));
    const char *key = json_string_value(json_object_get(record, "public_key"));
    const char *hex = json_string_value(json_object_get(record, "signature"));
    if (algorithm && text_equal(algorithm, "none"))
        return key ? err_set(e, SIGNATURE " names a signer, but no signature algorithm") : 0;
    if (!algorithm || !text_equal(algorithm, "ed25519-blake3-v1"))
        return err_set(e, SIGNATURE " has the unknown signature algorithm '%s'", algorithm ? algorithm : "");
    uint8_t signature[SIGNATURE_BYTES];
    if (!key || !hex || !public_key_from_hex(key, strlen(key), &d->answer.signer) ||
        strlen(hex) != 2 * sizeof signature ||
        sodium_hex2bin(signature, sizeof signature, hex, strlen(hex), NULL, NULL, NULL) != 0 ||
        !public_key_verifies(&d->answer.signer, signature, &d->answer.hash, sizeof d->answer.hash)) {
        err_fill(e, 0, "the signature does not match " HASHES);
        return err_hint(e, ALTERED);
    }
    d->answer.is_signed = true;
    return 0;
}

static int check_hash(struct draft *d, const struct payload_item *file, const char *expected, struct err *e) {
    struct digest hash = digest_of(file->bytes, file->size);
    if (expected && text_equal(expected, digest_text(d->arena, &hash)))
        return 0;
    err_fill(e, 0, "'%s' %s", file->path, expected ? "does not match its hash" : "has no hash in " HASHES);
    return err_hint(e, ALTERED);
}

static int check_hashes(struct draft *d, json_t *hashes, struct err *e) {
    json_t *files = NULL;
    const char *manifest_hash = NULL;
    const char *algorithm = NULL;
    json_error_t why;
    if (json_unpack_ex(hashes, &why, JSON_STRICT, "{so ss ss}", "files", &files, "manifest_hash",
                       &manifest_hash, "algorithm", &algorithm) < 0)
        return err_set(e, HASHES ": %s", why.text);
    if (!text_equal(algorithm, "blake3"))
        return err_set(e, HASHES " has the unknown hash algorithm '%s'", algorithm);
    VEC_FOR (file, &d->files) {
        if (S_ISDIR(file->mode))
            continue;
        if (check_hash(d, file, json_string_value(json_object_get(files, file->path)), e) < 0 ||
            (text_equal(file->path, COCOON_MANIFEST) && check_hash(d, file, manifest_hash, e) < 0))
            return -1;
        json_object_del(files, file->path);
    }
    if (json_object_size(files) == 0)
        return 0;
    err_fill(e, 0, "'%s' is in " HASHES ", but missing", json_object_iter_key(json_object_iter(files)));
    return err_hint(e, ALTERED);
}

int cocoon_check_seal(struct draft *d, struct err *e) {
    AUTO_JSON json_t *hashes = take_json(d, HASHES, e);
    AUTO_JSON json_t *signature = hashes ? take_json(d, SIGNATURE, e) : NULL;
    return !signature || check_signature(d, hashes, signature, e) < 0 ? -1 : check_hashes(d, hashes, e);
}

static int convert(struct draft *d, struct err *e) {
    struct cursor manifest;
    if (take_file(d, COCOON_MANIFEST, &manifest, e) < 0)
        return -1;
    VEC_FOR (file, &d->files) {
        if (S_ISLNK(file->mode))
            return err_set(e, "'%s' is a link, and Cocoon packs only regular files", file->path);
        if (S_ISREG(file->mode))
            file->mode = S_IFREG | (draft_looks_runnable(file) ? S_IXUSR : 0);
    }
    draft_note(d, NOTE_CHANGED, "file modes",
               "Cocoon does not sign them, so only the entry, scripts and ELF files are executable");
    return cocoon_translate(d, manifest, e);
}

int cocoon_read_bundle(struct draft *d, struct cursor input, struct err *e) {
    return cocoon_unpack(d->arena, input, &d->files, e) < 0 || cocoon_check_seal(d, e) < 0 ? -1
                                                                                           : convert(d, e);
}

int cocoon_read_folder(struct draft *d, struct cursor list_bytes, struct err *e) {
    if (file_list_parse(d->arena, list_bytes, &d->files, e) < 0)
        return -1;
    bool is_sealed = file_list_find(&d->files, HASHES) || file_list_find(&d->files, SIGNATURE);
    return is_sealed && cocoon_check_seal(d, e) < 0 ? -1 : convert(d, e);
}
