#include "policy/tables.h"

#include "policy/limits.h"

#define MAX_PROCESSES (1 << 22)  /* the kernel's largest pid_max */
#define MAX_OPEN_FILES (1 << 30) /* about its largest nr_open */
#define MIN_CORES 0.001
#define MAX_CORES 65536.0

const struct schema_field tables_authority_fields[] = {
    { "allow", SCHEMA_STRINGS, .example = "[\"system use runtime\", \"file read /srv/data/**\"]" },
    { "deny", SCHEMA_STRINGS, .example = "[\"file read /srv/data/private/**\"]" },
    { 0 },
};

const struct schema_field tables_resources_fields[] = {
    { "memory", SCHEMA_QUANTITY, .example = "\"64MiB\"" }, { "processes", SCHEMA_INTEGER, .example = "16" },
    { "open_files", SCHEMA_INTEGER, .example = "256" },    { "cpu", SCHEMA_NUMBER, .example = "0.5" },
    { "timeout", SCHEMA_QUANTITY, .example = "\"30s\"" },  { 0 },
};

static size_t count_items(const struct toml_value *array) {
    return array ? array->children.len : 0;
}

static int check_rule_count(const struct toml_value *array, size_t earlier, struct err *e) {
    if (!array || earlier + count_items(array) <= LIMIT_RULES)
        return 0;
    err_fill(e, 0, "%zu rules are more than the limit of %d", earlier + count_items(array), LIMIT_RULES);
    err_fill_hint(e, "one rule can cover a whole folder, as in /srv/data/**");
    return toml_blame(array, e);
}

int tables_read_rules(struct arena *a, const struct toml_value *array, bool deny, rule_vec *rules,
                      struct err *e) {
    if (check_rule_count(array, rules->len, e) < 0)
        return -1;
    for (size_t i = 0; i < count_items(array); i++) {
        const struct toml_value *item = array->children.items[i];
        struct rule rule;
        if (rule_parse(a, item->string.text, NULL, &rule, e) < 0 || (deny && rule_check_deny(&rule, e) < 0))
            return toml_blame(item, e);
        VEC_PUSH(a, rules, rule);
    }
    return 0;
}

int tables_read_authority(struct arena *a, const struct toml_value *table, struct authority *out,
                          struct err *e) {
    const struct toml_value *allow = toml_get(table, "allow");
    const struct toml_value *deny = toml_get(table, "deny");
    struct authority authority = { 0 };
    if (check_rule_count(deny, count_items(allow), e) < 0 ||
        tables_read_rules(a, allow, false, &authority.allow, e) < 0 ||
        tables_read_rules(a, deny, true, &authority.deny, e) < 0)
        return -1;
    *out = authority;
    return 0;
}

static double number_of(const struct toml_value *value) {
    return value->type == TOML_FLOAT ? value->real : (double)value->integer;
}

/* "No limit" is stored as zero. So a written limit of zero is refused, or it would switch the limit off. */
static int check_positive(const struct toml_value *value, struct err *e) {
    if (value->type == TOML_STRING || number_of(value) > 0)
        return 0;
    err_fill(e, 0, "must be more than zero");
    err_fill_hint(e, "for no limit, leave the key out");
    return toml_blame(value, e);
}

int tables_read_size(const struct toml_value *value, uint64_t *bytes, struct err *e) {
    if (!value)
        return 0;
    if (check_positive(value, e) < 0)
        return -1;
    if (value->type == TOML_INTEGER) {
        *bytes = (uint64_t)value->integer;
        return 0;
    }
    if (value->type == TOML_STRING)
        return size_parse(value->string.text, bytes, e) < 0 ? toml_blame(value, e) : 0;
    err_fill(e, 0, "a bare number counts bytes, so it must be an integer");
    err_fill_hint(e, "give a unit, as in \"1.5GiB\"");
    return toml_blame(value, e);
}

static int read_cpu(const struct toml_value *value, uint64_t *millicores, struct err *e) {
    if (!value)
        return 0;
    double cores = number_of(value);
    if (cores < MIN_CORES || cores > MAX_CORES) {
        err_fill(e, 0, "must be from %g to %g cores, not %g", MIN_CORES, MAX_CORES, cores);
        return toml_blame(value, e);
    }
    *millicores = (uint64_t)(cores * 2000 + 1) / 2; /* to the nearest */
    return 0;
}

static int read_timeout(const struct toml_value *value, uint64_t *ms, struct err *e) {
    if (!value)
        return 0;
    AUTO_ARENA struct arena scratch = { 0 };
    const char *text =
        value->type == TOML_STRING ? value->string.text : arena_printf(&scratch, "%.3f", number_of(value));
    return duration_parse(text, ms, e) < 0 ? toml_blame(value, e) : 0;
}

int tables_read_resources(const struct toml_value *table, struct resources *out, struct err *e) {
    for (const struct schema_field *field = tables_resources_fields; field->key; field++) {
        const struct toml_value *value = toml_get(table, field->key);
        if (value && check_positive(value, e) < 0)
            return -1;
    }
    struct resources limits = { 0 };
    if (tables_read_size(toml_get(table, "memory"), &limits.memory_bytes, e) < 0 ||
        schema_integer(table, "processes", 1, MAX_PROCESSES, &limits.processes, e) < 0 ||
        schema_integer(table, "open_files", 1, MAX_OPEN_FILES, &limits.open_files, e) < 0 ||
        read_cpu(toml_get(table, "cpu"), &limits.cpu_millicores, e) < 0 ||
        read_timeout(toml_get(table, "timeout"), &limits.timeout_ms, e) < 0)
        return -1;
    *out = limits;
    return 0;
}
