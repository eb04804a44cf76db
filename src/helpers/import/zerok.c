/* zerok's packages: a header, a manifest and one program. */
#include <inttypes.h>

#include "base/text.h"
#include "helpers/import/fields.h"
#include "helpers/import/formats.h"
#include "policy/limits.h"

#define PROGRAM "binary"
enum { HEADER_BYTES = 40 };

static const struct schema_field path_fields[] = { KEY("paths", STRINGS), { 0 } };

static const struct schema_field known[] = {
    { "memory", SCHEMA_TABLE, FIELDS(KEY("max_bytes", INTEGER)) },
    { "files", SCHEMA_TABLE,
      FIELDS({ "read", SCHEMA_TABLE, .fields = path_fields },
             { "write", SCHEMA_TABLE, .fields = path_fields }) },
    { "network", SCHEMA_TABLE, FIELDS({ "connect", SCHEMA_TABLE, FIELDS(KEY("hosts", STRINGS)) }) },
};

static int check_capability(struct draft *d, const struct toml_value *value, struct err *e) {
    if (text_equal(value->key.text, "ipc") || text_equal(value->key.text, "exec")) {
        draft_note(d, NOTE_WITHHELD, toml_name(d->arena, value), "zerok does not define what it grants");
        return 0;
    }
    for (size_t i = 0; i < COUNT(known); i++)
        if (text_equal(value->key.text, known[i].key) && value->type == TOML_TABLE)
            return schema_check(value, known[i].fields, e);
    err_fill(e, 0, "this is not one of the tables memory, files, network, ipc and exec");
    return toml_blame(value, e);
}

/* By hand, since two of the capabilities may have any shape. */
static int check_keys(struct draft *d, const struct toml_value *top, const char *label, struct err *e) {
    VEC_FOR (item, &top->children) {
        const struct toml_value *value = *item;
        bool is_text = text_equal(value->key.text, "name") || text_equal(value->key.text, "version");
        bool fits = is_text ? value->type == TOML_STRING && strlen(value->string.text) == value->string.len
                            : value->type == TOML_TABLE && text_equal(value->key.text, "capabilities");
        if (!fits || strlen(value->key.text) != value->key.len) {
            err_fill(e, 0, "the keys here are the strings name and version, and the table capabilities");
            return toml_blame(value, e);
        }
        for (size_t i = 0; !is_text && i < value->children.len; i++)
            if (check_capability(d, value->children.items[i], e) < 0)
                return -1;
    }
    if (!schema_string(top, "name", "")[0] || !toml_get(top, "version"))
        return err_set(e, "%s needs a name and a version", label);
    return 0;
}

static void grant_each(struct draft *d, const struct toml_value *array, const char *start, bool are_paths) {
    for (size_t i = 0; array && i < array->children.len; i++) {
        const char *text = array->children.items[i]->string.text;
        const char *key = arena_printf(d->arena, "%s (%s)", toml_name(d->arena, array), text);
        const char *path = text_ends_with(text, "/") ? arena_printf(d->arena, "%s**", text) : text;
        const char *target = are_paths ? draft_path(d, path) : draft_word(text);
        if (target)
            draft_allow(d, NOTE_KEPT, key, arena_printf(d->arena, "%s %s", start, target));
        else
            draft_note(d, NOTE_WITHHELD, key, "Ambit has no such target");
    }
}

static int translate(struct draft *d, const char *label, struct cursor manifest, struct cursor program,
                     struct err *e) {
    const struct toml_value *top = NULL;
    if (manifest.left > LIMIT_MANIFEST_BYTES)
        return err_set(e, "%s is larger than the limit of 1 MiB", label);
    if (toml_parse(d->arena, label, (const char *)manifest.at, manifest.left, &top, e) < 0 ||
        check_keys(d, top, label, e) < 0)
        return -1;
    const struct toml_value *granted = toml_get(top, "capabilities");
    const struct toml_value *files = toml_get(granted, "files");
    uint64_t memory = 0;
    if (schema_integer(toml_get(granted, "memory"), "max_bytes", 1, INT64_MAX, &memory, e) < 0)
        return -1;
    draft_put_identity(d, top);
    buf_puts(&d->manifest, "\n[entry]\ncmd = \"/app/" PROGRAM "\"\n");
    if (memory) {
        buf_printf(&d->manifest, "\n[resources]\nmemory = %" PRIu64 "\n", memory);
        draft_note(d, NOTE_KEPT, "capabilities.memory.max_bytes", "resources.memory");
    }
    struct payload_item item = { PROGRAM, .bytes = (const char *)program.at, .size = program.left };
    draft_take_entry(d, &item);
    VEC_PUSH(d->arena, &d->files, item);
    grant_each(d, toml_get(toml_get(files, "read"), "paths"), "file read", true);
    grant_each(d, toml_get(toml_get(files, "write"), "paths"), "file write", true);
    grant_each(d, toml_get(toml_get(toml_get(granted, "network"), "connect"), "hosts"), "tcp connect", false);
    draft_put_authority(d);
    return 0;
}

static int split(struct cursor c, struct cursor *manifest, struct cursor *program, struct err *e) {
    enum { MAGIC, VERSION, MANIFEST_SIZE, PROGRAM_SIZE, PROGRAM_AT, MANIFEST_AT, RESERVED, FIELD_COUNT };
    static const size_t widths[FIELD_COUNT] = { 4, 2, 4, 8, 8, 8, 6 };
    uint64_t field[FIELD_COUNT];
    if (c.left < widths[MAGIC] || memcmp(c.at, "KPKG", widths[MAGIC]) != 0)
        return err_set(e, "this is not a zerok package: it does not start with KPKG");
    for (size_t i = 0; i < FIELD_COUNT; i++)
        if (!cursor_little(&c, widths[i], &field[i]))
            return err_set(e, "it is cut short within its header");
    if (field[VERSION] != 1)
        return err_set(e, "it is of version %" PRIu64 ", and only version 1 is known", field[VERSION]);
    if (field[RESERVED] || field[MANIFEST_AT] != HEADER_BYTES ||
        field[PROGRAM_AT] != HEADER_BYTES + field[MANIFEST_SIZE])
        return err_set(e, "its header is damaged: the parts do not follow one another");
    if (!cursor_split(&c, field[MANIFEST_SIZE], manifest) || !cursor_split(&c, field[PROGRAM_SIZE], program))
        return err_set(e, "it is cut short: its header promises more bytes than there are");
    if (c.left)
        return err_set(e, "it has %zu trailing bytes", c.left);
    return program->left ? 0 : err_set(e, "its program is empty");
}

int zerok_read_package(struct draft *d, struct cursor input, const struct public_key *signer,
                       struct cursor signature, struct err *e) {
    struct cursor manifest;
    struct cursor program;
    if (split(input, &manifest, &program, e) < 0)
        return -1;
    if (signer) {
        if (signature.left != SIGNATURE_BYTES)
            return err_set(e, "the signature file has %zu bytes, not %d", signature.left, SIGNATURE_BYTES);
        if (!public_key_verifies(signer, signature.at, input.at, input.left)) {
            err_fill(e, 0, "the signature does not match the package and that key");
            return err_hint(e, "the package was altered, or someone else signed it");
        }
        d->answer.is_signed = true;
        d->answer.signer = *signer;
    }
    d->answer.hash = digest_of(input.at, input.left);
    d->answer.has_hash = true;
    return translate(d, "its manifest", manifest, program, e);
}

int zerok_read_folder(struct draft *d, struct cursor list_bytes, const char *manifest_name, struct err *e) {
    file_list files = { 0 };
    if (file_list_parse(d->arena, list_bytes, &files, e) < 0)
        return -1;
    const struct payload_item *manifest = file_list_find(&files, manifest_name);
    const struct payload_item *program = file_list_find(&files, PROGRAM);
    if (!manifest || !S_ISREG(manifest->mode))
        return err_set(e, "it has no regular file %s", manifest_name);
    if (!program && files.len == 2)
        program = &files.items[manifest == files.items];
    if (!program || !S_ISREG(program->mode) || !program->size) {
        err_fill(e, 0, "there is no program beside %s", manifest_name);
        return err_hint(e, "put it there as a regular file named '" PROGRAM "'");
    }
    VEC_FOR (file, &files)
        if (file != manifest && file != program)
            draft_note(d, NOTE_WITHHELD, file->path, "a zerok package holds only its program");
    return translate(d, manifest_name, item_content(manifest), item_content(program), e);
}
