/* Holds a parsed file to its list of fields. Missing keys are looked for last, because a key is most often
 * missing for being misspelt or in the wrong table, and that is the more useful thing to say. */
#include "toml/schema.h"

#include <inttypes.h>

#include "base/text.h"

#define TYPE(name) (1U << TOML_##name)

static const struct kind {
    unsigned types, item_types;
    const char *name, *example;
} kinds[] = {
    [SCHEMA_STRING] = { TYPE(STRING), 0, "a string", "\"...\"" },
    [SCHEMA_INTEGER] = { TYPE(INTEGER), 0, "an integer", "1" },
    [SCHEMA_NUMBER] = { TYPE(INTEGER) | TYPE(FLOAT), 0, "a number", "0.5" },
    [SCHEMA_QUANTITY] = { TYPE(INTEGER) | TYPE(FLOAT) | TYPE(STRING), 0, "a string or a number", "\"...\"" },
    [SCHEMA_BOOL] = { TYPE(BOOL), 0, "true or false", "true" },
    [SCHEMA_STRINGS] = { TYPE(ARRAY), TYPE(STRING), "an array of strings", "[\"...\", \"...\"]" },
    [SCHEMA_TABLE] = { TYPE(TABLE), 0, "a table", NULL },
    [SCHEMA_TABLES] = { TYPE(ARRAY), TYPE(TABLE), "an array of tables", NULL },
};

struct checker {
    struct arena *scratch;
    const struct schema_field *top;
    const struct toml_value *lacking; /* the first table that lacks a required key */
    const struct schema_field *lacked;
};

static bool is_wildcard(const struct schema_field *field) {
    return text_equal(field->key, SCHEMA_ANY_KEY);
}

static const struct schema_field *find_field(const struct schema_field *field, const char *key) {
    for (; field->key; field++)
        if (is_wildcard(field) || text_equal(field->key, key))
            return field;
    return NULL;
}

static const char *join(struct arena *a, const char *table, const char *key) {
    return table[0] ? arena_printf(a, "%s.%s", table, key) : key;
}

static const char *describe_table(struct arena *a, const char *table) {
    return table[0] ? arena_printf(a, "in [%s]", table) : "at the top of the file";
}

/* How `field`, which is called `key` in `table`, is written. */
static const char *spell(struct arena *a, const struct schema_field *field, const char *table,
                         const char *key) {
    const char *example = field->example ? field->example : kinds[field->kind].example;
    if (example)
        return arena_printf(a, "%s = %s", key, example);
    return arena_printf(a, field->kind == SCHEMA_TABLE ? "[%s]" : "[[%s]]", join(a, table, key));
}

/* The name of the first table, from `table` down, that has a field called `key`; or NULL. */
static const char *find_home(struct arena *a, const struct schema_field *field, const char *table,
                             const char *key) {
    for (; field->key; field++) {
        if (text_equal(field->key, key))
            return table;
        const char *name = is_wildcard(field) ? "NAME" : field->key;
        const char *home = field->fields ? find_home(a, field->fields, join(a, table, name), key) : NULL;
        if (home)
            return home;
    }
    return NULL;
}

static int refuse_key(const struct checker *c, const struct toml_value *value,
                      const struct schema_field *field, struct err *e) {
    const char *key = value->key.text;
    const char *here = describe_table(c->scratch, toml_name(c->scratch, value->parent));
    const char *home = find_home(c->scratch, c->top, "", key);
    struct text_guess guess = { .typed = key };
    AUTO_BUF struct buf known = { 0 };
    for (; field->key; field++) {
        text_guess_offer(&guess, field->key);
        buf_printf(&known, "%s%s", known.len ? ", " : "", field->key);
    }

    err_fill(e, 0, "unknown key '%.80s' %s", key, here);
    const char *start = arena_strdup(c->scratch, e->msg);
    if (home)
        err_fill(e, 0, "%s; it belongs %s", start, describe_table(c->scratch, home));
    else if (text_guess_is_close(&guess))
        err_fill(e, 0, "%s; did you mean '%s'?", start, guess.best);
    else if (guess.best)
        err_fill(e, 0, "%s; the nearest known key is '%s'", start, guess.best);
    err_fill_hint(e, "the keys %s are: %s", here, buf_text(&known));
    return toml_blame_key(value, e);
}

static int refuse_type(const struct checker *c, const struct toml_value *value,
                       const struct schema_field *field, struct err *e) {
    const struct toml_value *named = value->key.text ? value : value->parent;
    err_fill(e, 0, "expected %s, found %s%s", kinds[field->kind].name, toml_type_name(value->type),
             named == value ? "" : " in it");
    err_fill_hint(e, "write it like %s",
                  spell(c->scratch, field, toml_name(c->scratch, named->parent), named->key.text));
    return toml_blame(value, e);
}

static bool has_nul(struct toml_string string) {
    return strlen(string.text) != string.len;
}

static int check_table(struct checker *c, const struct toml_value *table, const struct schema_field *fields,
                       struct err *e);

static int check_value(struct checker *c, const struct toml_value *value, const struct schema_field *field,
                       unsigned types, struct err *e) {
    if (!(types & 1U << value->type))
        return refuse_type(c, value, field, e);
    if (value->type == TOML_STRING && has_nul(value->string)) {
        err_fill(e, 0, "a string cannot contain NUL (\\u0000)");
        return toml_blame(value, e);
    }
    if (value->type == TOML_TABLE)
        return check_table(c, value, field->fields, e);
    if (value->type == TOML_ARRAY)
        VEC_FOR (item, &value->children)
            if (check_value(c, *item, field, kinds[field->kind].item_types, e) < 0)
                return -1;
    return 0;
}

static int check_table(struct checker *c, const struct toml_value *table, const struct schema_field *fields,
                       struct err *e) {
    VEC_FOR (child, &table->children) {
        if (has_nul((*child)->key)) {
            err_fill(e, 0, "a key cannot contain NUL (\\u0000)");
            return toml_blame_key(*child, e);
        }
        const struct schema_field *field = find_field(fields, (*child)->key.text);
        if (!field)
            return refuse_key(c, *child, fields, e);
        if (check_value(c, *child, field, kinds[field->kind].types, e) < 0)
            return -1;
    }
    for (const struct schema_field *field = fields; field->key && !c->lacking; field++) {
        if (field->required && !toml_get(table, field->key)) {
            c->lacking = table;
            c->lacked = field;
        }
    }
    return 0;
}

static int refuse_missing(const struct checker *c, struct err *e) {
    const struct schema_field *field = c->lacked;
    const char *table = toml_name(c->scratch, c->lacking);
    const char *name = join(c->scratch, table, field->key);
    const char *spelled = spell(c->scratch, field, table, field->key);
    if (field->fields) {
        AUTO_BUF struct buf keys = { 0 };
        for (const struct schema_field *inner = field->fields; inner->key; inner++)
            if (inner->required)
                buf_printf(&keys, "%s %s", keys.len ? " and" : " with",
                           spell(c->scratch, inner, name, inner->key));
        err_fill(e, 0, "the table [%s] is missing", name);
        err_fill_hint(e, "add %s%s", spelled, buf_text(&keys));
    } else {
        err_fill(e, 0, "%s is missing", name);
        err_fill_hint(e, "add a line like %s %s", spelled, describe_table(c->scratch, table));
    }
    return toml_blame_key(c->lacking, e);
}

int schema_check(const struct toml_value *root, const struct schema_field *fields, struct err *e) {
    AUTO_ARENA struct arena scratch = { 0 };
    struct checker c = { .scratch = &scratch, .top = fields };
    if (check_table(&c, root, fields, e) < 0)
        return -1;
    return c.lacking ? refuse_missing(&c, e) : 0;
}

static const struct toml_value *checked(const struct toml_value *value, enum toml_type type) {
    if (value && value->type != type)
        abort();
    return value;
}

const char *schema_string(const struct toml_value *table, const char *key, const char *fallback) {
    const struct toml_value *value = checked(toml_get(table, key), TOML_STRING);
    return value ? value->string.text : fallback;
}

bool schema_bool(const struct toml_value *table, const char *key, bool fallback) {
    const struct toml_value *value = checked(toml_get(table, key), TOML_BOOL);
    return value ? value->boolean : fallback;
}

string_vec schema_strings(struct arena *a, const struct toml_value *table, const char *key) {
    const struct toml_value *array = checked(toml_get(table, key), TOML_ARRAY);
    string_vec strings = { 0 };
    for (size_t i = 0; array && i < array->children.len; i++)
        VEC_PUSH(a, &strings, checked(array->children.items[i], TOML_STRING)->string.text);
    return strings;
}

int schema_integer(const struct toml_value *table, const char *key, uint64_t min, uint64_t max, uint64_t *out,
                   struct err *e) {
    const struct toml_value *value = checked(toml_get(table, key), TOML_INTEGER);
    if (!value)
        return 0;
    if (value->integer < 0 || (uint64_t)value->integer < min || (uint64_t)value->integer > max) {
        err_fill(e, 0, "must be from %" PRIu64 " to %" PRIu64 ", not %" PRId64, min, max, value->integer);
        return toml_blame(value, e);
    }
    *out = (uint64_t)value->integer;
    return 0;
}

int schema_choice(const struct toml_value *table, const char *key, const char *const *words, size_t *out,
                  struct err *e) {
    const struct toml_value *value = checked(toml_get(table, key), TOML_STRING);
    if (!value)
        return 0;
    AUTO_BUF struct buf known = { 0 };
    for (size_t i = 0; words[i]; i++) {
        if (text_equal(words[i], value->string.text)) {
            *out = i;
            return 0;
        }
        buf_printf(&known, "%s\"%s\"", i ? ", " : "", words[i]);
    }
    err_fill(e, 0, "'%.80s' is not one of %s", value->string.text, buf_text(&known));
    return toml_blame(value, e);
}
