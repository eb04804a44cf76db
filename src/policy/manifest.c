/* The manifest's keys and their defaults. [entry] is in entry.c; rules and resources are in tables.c. */
#include "policy/manifest.h"

#include <errno.h>
#include <inttypes.h>

#include "base/text.h"
#include "policy/entry.h"
#include "policy/limits.h"
#include "policy/tables.h"

#define FORMAT 1

static const struct schema_field capsule_fields[] = {
    { "name", SCHEMA_STRING, .required = true, .example = "\"weather\"" },
    { "version", SCHEMA_STRING, .required = true, .example = "\"1.0.0\"" },
    { "description", .kind = SCHEMA_STRING },
    { "authors", .kind = SCHEMA_STRINGS },
    { "license", SCHEMA_STRING, .example = "\"MIT\"" },
    { 0 },
};

static const struct schema_field update_fields[] = {
    { "signed", .kind = SCHEMA_BOOL },
    { "rollback", .kind = SCHEMA_BOOL },
    { "confirm_expansion", .kind = SCHEMA_BOOL },
    { 0 },
};

static const struct schema_field audit_fields[] = {
    { "files", .kind = SCHEMA_BOOL },
    { "stdout", .kind = SCHEMA_BOOL },
    { "stderr", .kind = SCHEMA_BOOL },
    { 0 },
};

static const struct schema_field manifest_fields[] = {
    { "format", .kind = SCHEMA_INTEGER },
    { "capsule", SCHEMA_TABLE, .required = true, .fields = capsule_fields },
    { "entry", SCHEMA_TABLE, .required = true, .fields = entry_fields },
    { "authority", SCHEMA_TABLE, .fields = tables_authority_fields },
    { "resources", SCHEMA_TABLE, .fields = tables_resources_fields },
    { "update", SCHEMA_TABLE, .fields = update_fields },
    { "audit", SCHEMA_TABLE, .fields = audit_fields },
    { 0 },
};

static int check_size(const char *label, size_t len, struct err *e) {
    if (len <= LIMIT_MANIFEST_BYTES)
        return 0;
    AUTO_BUF struct buf limit = { 0 };
    size_format(&limit, LIMIT_MANIFEST_BYTES);
    err_fill(e, EFBIG, "%s:1:1: the manifest is larger than the limit of %s", label, buf_text(&limit));
    return err_hint(e, "keep data in payload files, not in the manifest");
}

/* Runs before the keys are checked, or the keys of a later format would be reported as misspellings. */
static int check_format(const struct toml_value *format, struct err *e) {
    if (!format || format->type != TOML_INTEGER || format->integer == FORMAT)
        return 0;
    err_fill(e, 0, "this Ambit reads format %d, not %" PRId64, FORMAT, format->integer);
    err_fill_hint(e, "%swrite format = %d", format->integer > FORMAT ? "upgrade Ambit, or " : "", FORMAT);
    return toml_blame(format, e);
}

static int read_capsule(struct arena *a, const struct toml_value *table, struct manifest *m, struct err *e) {
    const struct toml_value *name = toml_get(table, "name");
    const struct toml_value *version = toml_get(table, "version");
    if (name_parse(name->string.text, &m->name, e) < 0)
        return toml_blame(name, e);
    if (version_parse(version->string.text, &m->version, e) < 0)
        return toml_blame(version, e);
    m->description = schema_string(table, "description", "");
    m->license = schema_string(table, "license", "");
    m->authors = schema_strings(a, table, "authors");
    return 0;
}

static void read_switches(const struct toml_value *root, struct manifest *m) {
    const struct toml_value *update = toml_get(root, "update");
    m->update.signed_by_same = schema_bool(update, "signed", true);
    m->update.rollback = schema_bool(update, "rollback", true);
    m->update.confirm_expansion = schema_bool(update, "confirm_expansion", true);

    const struct toml_value *audit = toml_get(root, "audit");
    m->audit.files = schema_bool(audit, "files", false);
    m->audit.standard_output = schema_bool(audit, "stdout", false);
    m->audit.standard_error = schema_bool(audit, "stderr", false);
}

int manifest_parse(struct arena *a, const char *label, const char *bytes, size_t len, struct manifest *out,
                   struct err *e) {
    const struct toml_value *root = NULL;
    if (check_size(label, len, e) < 0 || toml_parse(a, label, bytes, len, &root, e) < 0 ||
        check_format(toml_get(root, "format"), e) < 0 || schema_check(root, manifest_fields, e) < 0)
        return -1;

    struct manifest m = { 0 };
    if (read_capsule(a, toml_get(root, "capsule"), &m, e) < 0 ||
        entry_read(a, toml_get(root, "entry"), &m, e) < 0 ||
        tables_read_authority(a, toml_get(root, "authority"), &m.authority, e) < 0 ||
        tables_read_resources(toml_get(root, "resources"), &m.resources, e) < 0)
        return -1;
    read_switches(root, &m);
    *out = m;
    return 0;
}

void limit_lower(uint64_t *limit, uint64_t other) {
    if (other && (!*limit || other < *limit))
        *limit = other;
}

void resources_lower(struct resources *resources, const struct resources *other) {
    limit_lower(&resources->memory_bytes, other->memory_bytes);
    limit_lower(&resources->processes, other->processes);
    limit_lower(&resources->open_files, other->open_files);
    limit_lower(&resources->cpu_millicores, other->cpu_millicores);
    limit_lower(&resources->timeout_ms, other->timeout_ms);
}

const char *manifest_search_path(const struct manifest *manifest, const char *otherwise) {
    const char *path = otherwise;
    VEC_FOR (assignment, &manifest->entry.env)
        path = text_after(*assignment, "PATH=") ? text_after(*assignment, "PATH=") : path;
    return path;
}
