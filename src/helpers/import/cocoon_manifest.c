/* Cocoon.toml: its keys, and those of them that carry over one for one. */
#include <inttypes.h>

#include "base/path.h"
#include "base/text.h"
#include "helpers/import/cocoon_authority.h"
#include "helpers/import/fields.h"
#include "helpers/import/formats.h"
#include "policy/limits.h"

static const struct schema_field permission_fields[] = {
    KEY("effect", STRING), NEEDED("scheme"), NEEDED("action"), NEEDED("target"), { 0 },
};

static const struct schema_field fields[] = {
    { "capsule", SCHEMA_TABLE, .required = true,
      FIELDS(NEEDED("name"), NEEDED("version"), KEY("description", STRING), KEY("authors", STRINGS),
             KEY("license", STRING)) },
    { "entry", SCHEMA_TABLE, .required = true,
      FIELDS(NEEDED("cmd"), KEY("args", STRINGS), KEY("cwd", STRING)) },
    { "filesystem", SCHEMA_TABLE,
      FIELDS(KEY("root", STRING), KEY("writable", STRINGS), KEY("readonly", STRINGS)) },
    { "permission", SCHEMA_TABLES, .fields = permission_fields },
    { "capability", SCHEMA_TABLES, .fields = permission_fields },
    { "preopen", SCHEMA_TABLES,
      FIELDS(NEEDED("scheme"), KEY("host_path", STRING), NEEDED("guest_path"), KEY("rights", STRINGS)) },
    { "scheme", SCHEMA_TABLES, FIELDS(NEEDED("name"), NEEDED("visibility"), KEY("target", STRING)) },
    { "network", SCHEMA_TABLE, FIELDS(KEY("default", STRING)) },
    { "resources", SCHEMA_TABLE,
      FIELDS(KEY("memory_mb", INTEGER), KEY("max_processes", INTEGER), KEY("max_open_fds", INTEGER)) },
    { "update", SCHEMA_TABLE,
      FIELDS(KEY("signed", BOOL), KEY("rollback", BOOL),
             KEY("permission_expansion_requires_confirmation", BOOL)) },
    { "audit", SCHEMA_TABLE, FIELDS(KEY("events", BOOL), KEY("stdout", BOOL), KEY("stderr", BOOL)) },
    { 0 },
};

/* In the order of ambit.toml's tables. */
static const struct copy {
    const char *table, *key, *to_table, *to_key;
    uint64_t unit;
} copies[] = {
    { "capsule", "description", "capsule", "description", 0 },
    { "capsule", "authors", "capsule", "authors", 0 },
    { "capsule", "license", "capsule", "license", 0 },
    { "entry", "cmd", "entry", "cmd", 0 },
    { "entry", "args", "entry", "args", 0 },
    { "entry", "cwd", "entry", "cwd", 0 },
    { "filesystem", "root", "entry", "root", 0 },
    { "resources", "memory_mb", "resources", "memory", MIB },
    { "resources", "max_processes", "resources", "processes", 1 },
    { "resources", "max_open_fds", "resources", "open_files", 1 },
    { "update", "signed", "update", "signed", 0 },
    { "update", "rollback", "update", "rollback", 0 },
    { "update", "permission_expansion_requires_confirmation", "update", "confirm_expansion", 0 },
    { "audit", "events", "audit", "files", 0 },
    { "audit", "stdout", "audit", "stdout", 0 },
    { "audit", "stderr", "audit", "stderr", 0 },
};

static int put_value(struct draft *d, const struct copy *copy, const struct toml_value *value,
                     struct err *e) {
    uint64_t number = 0;
    if (value->type == TOML_STRING) {
        draft_put_string(d, copy->to_key, value->string.text);
    } else if (value->type == TOML_BOOL) {
        buf_printf(&d->manifest, "%s = %s\n", copy->to_key, value->boolean ? "true" : "false");
    } else if (value->type == TOML_ARRAY) {
        const string_vec texts = schema_strings(d->arena, value->parent, copy->key);
        draft_put_strings(d, copy->to_key, &texts);
    } else if (schema_integer(value->parent, copy->key, 1, INT32_MAX, &number, e) == 0) {
        buf_printf(&d->manifest, "%s = %" PRIu64 "\n", copy->to_key, number * copy->unit);
    } else {
        return -1;
    }
    draft_note(d, NOTE_KEPT, toml_name(d->arena, value), "%s.%s", copy->to_table, copy->to_key);
    return 0;
}

static int put_copies(const struct cocoon *c, struct err *e) {
    const char *current = "capsule";
    for (const struct copy *copy = copies; copy < copies + COUNT(copies); copy++) {
        const struct toml_value *value = toml_get(toml_get(c->top, copy->table), copy->key);
        if (!value)
            continue;
        if (!text_equal(current, copy->to_table))
            buf_printf(&c->draft->manifest, "\n[%s]\n", copy->to_table);
        current = copy->to_table;
        if (put_value(c->draft, copy, value, e) < 0)
            return -1;
    }
    return 0;
}

static int find_entry(const struct cocoon *c, struct err *e) {
    const struct toml_value *cmd = toml_get(toml_get(c->top, "entry"), "cmd");
    const struct toml_value *cwd = toml_get(toml_get(c->top, "entry"), "cwd");
    if (cwd && cwd->string.text[0] != '/') { /* Ambit would expand "~" and "$PWD" */
        err_fill(e, 0, "'%s' is not an absolute path", cwd->string.text);
        return toml_blame(cwd, e);
    }
    const char *path = path_within(path_resolve(c->draft->arena, c->root, cmd->string.text), c->root);
    struct payload_item *program = path ? file_list_find(&c->draft->files, path) : NULL;
    if (!program || !S_ISREG(program->mode)) {
        err_fill(e, 0, "'%s' is not a file of the payload, which appears at %s", cmd->string.text, c->root);
        return toml_blame(cmd, e);
    }
    draft_take_entry(c->draft, program);
    return 0;
}

int cocoon_translate(struct draft *d, struct cursor manifest, struct err *e) {
    struct cocoon c = { .draft = d };
    if (manifest.left > LIMIT_MANIFEST_BYTES)
        return err_set(e, COCOON_MANIFEST " is larger than the limit of 1 MiB");
    if (toml_parse(d->arena, COCOON_MANIFEST, (const char *)manifest.at, manifest.left, &c.top, e) < 0 ||
        schema_check(c.top, fields, e) < 0)
        return -1;
    c.root = path_resolve(d->arena, "/", schema_string(toml_get(c.top, "filesystem"), "root", "/app"));
    draft_put_identity(d, toml_get(c.top, "capsule"));
    if (put_copies(&c, e) < 0 || find_entry(&c, e) < 0 || cocoon_read_authority(&c, e) < 0)
        return -1;
    draft_put_authority(d);
    return 0;
}
