/* Reading a file whose keys are fixed. Describe it as tables of fields and call schema_check() once; after
 * that the getters cannot meet a wrong type. Report a value that is wrong in another way with toml_blame().
 */
#pragma once

#include "toml/toml.h"

enum schema_kind {
    SCHEMA_STRING,
    SCHEMA_INTEGER,
    SCHEMA_NUMBER,   /* an integer or a float */
    SCHEMA_QUANTITY, /* a number, or a string such as "64MiB" */
    SCHEMA_BOOL,
    SCHEMA_STRINGS, /* an array of strings */
    SCHEMA_TABLE,
    SCHEMA_TABLES, /* an array of tables */
};

#define SCHEMA_ANY_KEY "*" /* for keys that the user chooses; list it last */

struct schema_field {
    const char *key; /* NULL ends a list */
    enum schema_kind kind;
    bool required;
    const struct schema_field *fields; /* of the table or tables; no list may lead back to itself */
    const char *example;               /* a value as TOML, for hints; optional */
};

/* Refuses an unknown key (naming the nearest known one, or the table that it belongs in), a wrong type, NUL
 * in a key or a string, and then a missing key. */
MUST_USE int schema_check(const struct toml_value *root, const struct schema_field *fields, struct err *e);

/* In all of these, `table` may be NULL, and strings are borrowed from the tree. Asking for another type than
 * was checked is a bug, and aborts. */
const char *schema_string(const struct toml_value *table, const char *key, const char *fallback);
bool schema_bool(const struct toml_value *table, const char *key, bool fallback);
string_vec schema_strings(struct arena *a, const struct toml_value *table, const char *key);

/* These two leave *out alone if the key is absent. `words` ends with NULL, and *out is an index into it. */
MUST_USE int schema_integer(const struct toml_value *table, const char *key, uint64_t min, uint64_t max,
                            uint64_t *out, struct err *e);
MUST_USE int schema_choice(const struct toml_value *table, const char *key, const char *const *words,
                           size_t *out, struct err *e);
