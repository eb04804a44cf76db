#include "store/settings.h"

#include <sys/param.h>

#include "base/text.h"
#include "policy/limits.h"
#include "policy/tables.h"
#include "store/state.h"

#define TERMS_FIELDS                                                                                         \
    { "deny", .kind = SCHEMA_STRINGS }, { "ceiling", .kind = SCHEMA_STRINGS },                               \
        { "confirm", SCHEMA_STRING, .example = "\"MEDIUM\"" },                                               \
        { "require", SCHEMA_STRING, .example = "\"signed\"" }, { "allow_unconfirmed", .kind = SCHEMA_BOOL }, \
    {                                                                                                        \
        "resources", SCHEMA_TABLE, .fields = tables_resources_fields                                         \
    }

static const struct schema_field terms_fields[] = { TERMS_FIELDS, { 0 } };
static const struct schema_field names_fields[] = { { SCHEMA_ANY_KEY, SCHEMA_TABLE, .fields = terms_fields },
                                                    { 0 } };

static const struct schema_field limits_fields[] = {
    { "manifest_size", SCHEMA_QUANTITY, .example = "\"64KiB\"" },
    { "file_size", SCHEMA_QUANTITY, .example = "\"1GiB\"" },
    { "unpacked_size", SCHEMA_QUANTITY, .example = "\"4GiB\"" },
    { "rules", .kind = SCHEMA_INTEGER },
    { "entries", .kind = SCHEMA_INTEGER },
    { "path_components", .kind = SCHEMA_INTEGER },
    { 0 },
};

static const struct schema_field settings_fields[] = {
    TERMS_FIELDS,
    { "limits", SCHEMA_TABLE, .fields = limits_fields },
    { "capsule", SCHEMA_TABLE, .fields = names_fields },
    { 0 },
};

/* Adds a TOML table to *terms. The lists in *terms may be shared with other terms, so they are copied when
 * they grow. */
static int read_terms(struct arena *a, const struct toml_value *table, struct terms *terms, struct err *e) {
    static const char *const severities[] = { "LOW", "MEDIUM", "HIGH", "CRITICAL", NULL };
    static const char *const requirements[] = { "nothing", "signed", "trusted", NULL };
    size_t confirm = terms->confirm_update;
    size_t require = REQUIRE_NOTHING;
    struct resources resources = { 0 };
    terms->deny.cap = terms->deny.len;
    terms->ceiling.allow.cap = terms->ceiling.allow.len;
    if (tables_read_rules(a, toml_get(table, "deny"), true, &terms->deny, e) < 0 ||
        tables_read_rules(a, toml_get(table, "ceiling"), false, &terms->ceiling.allow, e) < 0 ||
        schema_choice(table, "confirm", severities, &confirm, e) < 0 ||
        schema_choice(table, "require", requirements, &require, e) < 0 ||
        tables_read_resources(toml_get(table, "resources"), &resources, e) < 0)
        return -1;
    terms->confirm_update = (enum severity)confirm;
    terms->confirm_first =
        table->parent ? MIN(terms->confirm_first, terms->confirm_update) : terms->confirm_update;
    terms->require = MAX(terms->require, (enum requirement)require);
    terms->allow_unconfirmed = schema_bool(table, "allow_unconfirmed", terms->allow_unconfirmed);
    resources_lower(&terms->resources, &resources);
    return 0;
}

static int read_size_limit(const struct toml_value *table, const char *key, uint64_t *limit, struct err *e) {
    const struct toml_value *value = toml_get(table, key);
    uint64_t bytes = 0;
    if (tables_read_size(value, &bytes, e) < 0)
        return -1;
    if (bytes > *limit) {
        AUTO_BUF struct buf most = { 0 };
        size_format(&most, *limit);
        err_fill(e, 0, "a limit can only be lowered, and this one is %s", buf_text(&most));
        return toml_blame(value, e);
    }
    limit_lower(limit, bytes);
    return 0;
}

static int read_limits(const struct toml_value *table, struct settings *out, struct err *e) {
    struct capsule_limits *limits = &out->limits;
    if (read_size_limit(table, "manifest_size", &limits->manifest_bytes, e) < 0 ||
        read_size_limit(table, "file_size", &limits->file_bytes, e) < 0 ||
        read_size_limit(table, "unpacked_size", &limits->unpacked_bytes, e) < 0 ||
        schema_integer(table, "entries", 1, limits->entries, &limits->entries, e) < 0 ||
        schema_integer(table, "path_components", 1, limits->path_components, &limits->path_components, e) < 0)
        return -1;
    return schema_integer(table, "rules", 1, out->rule_limit, &out->rule_limit, e);
}

static int read_names(struct arena *a, const struct toml_value *table, struct settings *out, struct err *e) {
    if (!table)
        return 0;
    VEC_FOR (child, &table->children) {
        struct named_terms named = { .terms = out->general };
        if (name_parse((*child)->key.text, &named.name, e) < 0)
            return toml_blame_key(*child, e);
        if (read_terms(a, *child, &named.terms, e) < 0)
            return -1;
        VEC_PUSH(a, &out->named, named);
    }
    return 0;
}

int settings_load(struct arena *a, struct settings *out, struct err *e) {
    *out =
        (struct settings){ .general = { .confirm_first = SEVERITY_MEDIUM, .confirm_update = SEVERITY_MEDIUM },
                           .limits = capsule_default_limits,
                           .rule_limit = LIMIT_RULES };
    AUTO_BUF struct buf text = { 0 };
    const struct toml_value *root = NULL;
    const char *path = NULL;
    int found = state_read(a, SETTINGS_FILE, &text, &path, e);
    if (found <= 0)
        return found;
    if (toml_parse(a, path, buf_text(&text), text.len, &root, e) < 0 ||
        schema_check(root, settings_fields, e) < 0 || read_terms(a, root, &out->general, e) < 0 ||
        read_limits(toml_get(root, "limits"), out, e) < 0)
        return -1;
    return read_names(a, toml_get(root, "capsule"), out, e);
}

int settings_load_limits(struct arena *a, struct capsule_limits *out, struct err *e) {
    struct settings settings;
    if (settings_load(a, &settings, e) < 0)
        return -1;
    *out = settings.limits;
    return 0;
}

const struct terms *settings_for(const struct settings *settings, const struct name *name) {
    VEC_FOR (named, &settings->named)
        if (name && text_equal(named->name.text, name->text))
            return &named->terms;
    return &settings->general;
}

void terms_impose(struct arena *a, const struct terms *terms, struct manifest *manifest) {
    manifest->authority.deny.cap = manifest->authority.deny.len; /* the list may be shared */
    VEC_FOR (rule, &terms->deny)
        VEC_PUSH(a, &manifest->authority.deny, *rule);
    resources_lower(&manifest->resources, &terms->resources);
}
