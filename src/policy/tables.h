/* The TOML tables that a manifest shares with other files: rules and resource limits. Each reader takes a
 * part of a tree that has passed schema_check(), or NULL if that part is absent. */
#pragma once

#include "policy/manifest.h"
#include "toml/schema.h"

extern const struct schema_field tables_authority_fields[];
extern const struct schema_field tables_resources_fields[];

/* Appends an array of strings to *rules, which may not grow past LIMIT_RULES. */
MUST_USE int tables_read_rules(struct arena *a, const struct toml_value *array, bool deny, rule_vec *rules,
                               struct err *e);

/* The `allow` and `deny` of `table`, which share LIMIT_RULES. */
MUST_USE int tables_read_authority(struct arena *a, const struct toml_value *table, struct authority *out,
                                   struct err *e);

MUST_USE int tables_read_resources(const struct toml_value *table, struct resources *out, struct err *e);

/* A SCHEMA_QUANTITY of bytes, more than zero. Leaves *bytes alone if `value` is NULL. */
MUST_USE int tables_read_size(const struct toml_value *value, uint64_t *bytes, struct err *e);
