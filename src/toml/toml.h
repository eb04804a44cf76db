/* TOML 1.0, parsed into a tree in which every key and value knows where it was written. To read a file that
 * has a fixed set of keys, use toml/schema.h. */
#pragma once

#include "base/err.h"
#include "base/mem.h"

#define TOML_MAX_DEPTH 64 /* of tables and arrays, however they are written */

enum toml_type {
    TOML_STRING,
    TOML_INTEGER,
    TOML_FLOAT,
    TOML_BOOL,
    TOML_DATETIME,
    TOML_LOCAL_DATETIME,
    TOML_LOCAL_DATE,
    TOML_LOCAL_TIME,
    TOML_ARRAY,
    TOML_TABLE,
};

/* Both count from 1. A column counts characters, not bytes. */
struct toml_place {
    uint32_t line, column;
};

/* UTF-8 with a NUL after it. TOML also allows NUL within it, which schema_check() refuses. */
struct toml_string {
    const char *text;
    size_t len;
};

struct toml_value {
    enum toml_type type;
    uint8_t depth, origin;           /* for the parser */
    const struct toml_value *parent; /* NULL for the root */
    struct toml_string key;          /* NULL for an array's item; the file's label for the root */
    struct toml_place key_place, place;
    union {
        struct toml_string string; /* also a date or time, spelled with 'T' and 'Z' */
        int64_t integer;
        double real;
        bool boolean;
        struct {
            VEC(struct toml_value *) children; /* of a table or an array, in the file's order */
            uint32_t *slots;                   /* for toml_get() */
        };
    };
};

/* *root is a table. It lives in `a`, as does a copy of the input, and borrows nothing. A UTF-8 byte-order
 * mark is skipped, and CRLF reads as LF. Time and memory are linear in `len`, which the caller caps. Errors
 * start with "LABEL:LINE:COLUMN: " and may quote the input. */
MUST_USE int toml_parse(struct arena *a, const char *label, const char *bytes, size_t len,
                        const struct toml_value **root, struct err *e);

/* NULL if the key is absent, or if `table` is NULL or no table. Dots in `key` are not special. */
const struct toml_value *toml_get(const struct toml_value *table, const char *key);

NEVER_NULL const char *toml_type_name(enum toml_type type); /* "a string" ... */

/* The dotted name, such as "entry.cmd". An item has the name of its array, and the root has "". */
NEVER_NULL const char *toml_name(struct arena *a, const struct toml_value *value);

/* Prepends "LABEL:LINE:COLUMN: NAME: " to a filled error about `value`, and returns -1. If the value is a
 * string with a character that only looks like ASCII, the hint says so. */
int toml_blame(const struct toml_value *value, struct err *e);

/* Prepends "LABEL:LINE:COLUMN: " to a filled error about the key of `value`, and returns -1. */
int toml_blame_key(const struct toml_value *value, struct err *e);
