/* The structure of a TOML file: keys, tables and arrays, and which of them may be added to later. Recursion
 * is bounded by TOML_MAX_DEPTH. */
#include <ctype.h>
#include <string.h>

#include "toml/scan.h"
#include "toml/source.h"
#include "toml/tree.h"

/* How a table or an array came to be. */
enum origin {
    ORIGIN_VALUE,   /* written after '=': complete as it stands */
    ORIGIN_IMPLIED, /* on the way to a [header]: may still be defined, once */
    ORIGIN_HEADER,  /* by its own [header] or [[header]] */
    ORIGIN_DOTTED,  /* by a dotted key: takes more dotted keys, and headers beneath it */
};

/* One part of a dotted key, and the table that it is looked up in. */
struct key {
    struct toml_value *table, *existing;
    struct toml_string name;
    struct toml_place place;
};

static int read_value(struct scan *s, struct toml_value *value, struct err *e);

static int make_container(struct scan *s, struct toml_value *value, enum toml_type type, enum origin origin,
                          struct err *e) {
    value->type = type;
    value->origin = (uint8_t)origin;
    if (value->depth <= TOML_MAX_DEPTH)
        return 0;
    err_fill(e, 0, "tables and arrays nest deeper than the limit of %d", TOML_MAX_DEPTH);
    return source_locate(s->label, value->place, e);
}

static struct toml_value *add_container(struct scan *s, const struct key *key, enum toml_type type,
                                        enum origin origin, struct err *e) {
    struct toml_value *value = tree_add(s->arena, key->table, key->name, key->place);
    return make_container(s, value, type, origin, e) < 0 ? NULL : value;
}

static struct toml_value *refuse_duplicate(struct scan *s, const struct key *key, struct err *e) {
    const struct toml_value *first = key->existing;
    err_fill(e, 0, "'%s' is already defined, as %s on line %u", toml_name(s->arena, first),
             toml_type_name(first->type), first->key_place.line);
    err_fill_hint(e, "merge the two, or delete one");
    source_locate(s->label, key->place, e);
    return NULL;
}

static int read_key_part(struct scan *s, struct key *key, struct err *e) {
    scan_spaces(s);
    key->place = scan_place(s);
    size_t len = strspn(s->at, SCAN_BARE);
    if (len > 0) {
        key->name = (struct toml_string){ arena_strndup(s->arena, s->at, len), len };
        s->at += len;
    } else if (*s->at != '"' && *s->at != '\'') {
        return scan_expected(s, "a key", "a TOML line is KEY = VALUE, a [table] or a # comment", e);
    } else if (scan_string(s, true, &key->name, e) < 0) {
        return -1;
    }
    scan_spaces(s);
    key->existing = tree_find(key->table, key->name);
    return 0;
}

/* The table that a part before a dot leads to. `origin` is what a new table gets. */
static struct toml_value *descend(struct scan *s, const struct key *key, enum origin origin, struct err *e) {
    struct toml_value *found = key->existing;
    if (!found)
        return add_container(s, key, TOML_TABLE, origin, e);
    if (found->origin == ORIGIN_VALUE || (origin == ORIGIN_DOTTED && found->origin == ORIGIN_HEADER))
        return refuse_duplicate(s, key, e);
    if (origin == ORIGIN_DOTTED)
        found->origin = ORIGIN_DOTTED;
    return found->type == TOML_ARRAY ? found->children.items[found->children.len - 1] : found;
}

/* Follows a dotted key from key->table, and leaves its last part in *key. */
static int read_key(struct scan *s, struct key *key, enum origin origin, struct err *e) {
    while (read_key_part(s, key, e) == 0) {
        if (!scan_take(s, "."))
            return 0;
        key->table = descend(s, key, origin, e);
        if (!key->table)
            break;
    }
    return -1;
}

static int read_pair(struct scan *s, struct toml_value *table, struct err *e) {
    struct key key = { .table = table };
    if (read_key(s, &key, ORIGIN_DOTTED, e) < 0)
        return -1;
    if (!scan_take(s, "="))
        return scan_expected(s, "'=' after the key",
                             "write KEY = VALUE; a key with more than letters, digits, - and _ needs quotes",
                             e);
    if (key.existing) {
        refuse_duplicate(s, &key, e);
        return -1;
    }
    scan_spaces(s);
    return read_value(s, tree_add(s->arena, key.table, key.name, key.place), e);
}

static int read_array(struct scan *s, struct toml_value *array, struct err *e) {
    if (make_container(s, array, TOML_ARRAY, ORIGIN_VALUE, e) < 0)
        return -1;
    do {
        scan_blank(s);
        if (*s->at == ']' || *s->at == '\0')
            break;
        if (read_value(s, tree_add(s->arena, array, (struct toml_string){ 0 }, scan_place(s)), e) < 0)
            return -1;
        scan_blank(s);
    } while (scan_take(s, ","));
    if (scan_take(s, "]"))
        return 0;
    const char *hint = arena_printf(
        s->arena, "the array from line %u needs commas between items and a closing ']'", array->place.line);
    return scan_expected(s, "',' or ']'", hint, e);
}

static int read_inline_table(struct scan *s, struct toml_value *table, struct err *e) {
    static const char hint[] = "{ } stays on one line, with commas only between its keys; or use a [table]";
    if (make_container(s, table, TOML_TABLE, ORIGIN_VALUE, e) < 0)
        return -1;
    scan_spaces(s);
    if (scan_take(s, "}"))
        return 0;
    do {
        scan_spaces(s);
        if (strchr("}#\n", *s->at))
            return scan_expected(s, "a key", hint, e);
        if (read_pair(s, table, e) < 0)
            return -1;
        scan_spaces(s);
    } while (scan_take(s, ","));
    return scan_take(s, "}") ? 0 : scan_expected(s, "',' or '}'", hint, e);
}

static int read_value(struct scan *s, struct toml_value *value, struct err *e) {
    value->place = scan_place(s);
    if (scan_take(s, "["))
        return read_array(s, value, e);
    if (scan_take(s, "{"))
        return read_inline_table(s, value, e);
    if (*s->at != '"' && *s->at != '\'')
        return scan_scalar(s, value, e);
    value->type = TOML_STRING;
    return scan_string(s, false, &value->string, e);
}

static struct toml_value *define_table(struct scan *s, const struct key *key, struct err *e) {
    struct toml_value *table = key->existing;
    if (!table)
        return add_container(s, key, TOML_TABLE, ORIGIN_HEADER, e);
    if (table->origin != ORIGIN_IMPLIED)
        return refuse_duplicate(s, key, e);
    table->origin = ORIGIN_HEADER;
    table->key_place = table->place = key->place;
    return table;
}

static struct toml_value *append_table(struct scan *s, const struct key *key, struct err *e) {
    struct toml_value *array = key->existing;
    if (array && (array->type != TOML_ARRAY || array->origin != ORIGIN_HEADER))
        return refuse_duplicate(s, key, e);
    struct key item = { .place = key->place };
    item.table = array ? array : add_container(s, key, TOML_ARRAY, ORIGIN_HEADER, e);
    return item.table ? add_container(s, &item, TOML_TABLE, ORIGIN_HEADER, e) : NULL;
}

/* After the first '['. Sets *table to the one that the following keys go in. */
static int read_header(struct scan *s, struct toml_value *root, struct toml_value **table, struct err *e) {
    bool is_array = scan_take(s, "[");
    struct key key = { .table = root };
    if (read_key(s, &key, ORIGIN_IMPLIED, e) < 0)
        return -1;
    if (!scan_take(s, is_array ? "]]" : "]"))
        return scan_expected(s, is_array ? "']]'" : "']'", "a table starts with a line such as [name]", e);
    *table = is_array ? append_table(s, &key, e) : define_table(s, &key, e);
    return *table ? 0 : -1;
}

static int read_line_end(struct scan *s, struct err *e) {
    const char *value_end = s->at;
    scan_comment(s);
    if (*s->at == '\n' || *s->at == '\0')
        return 0;
    const char *hint = "each key goes on a line of its own, and a comment starts with '#'";
    if (*s->at == ',' && isdigit((uint8_t)s->at[-1]) && isdigit((uint8_t)s->at[1]))
        hint = "a number takes no commas: write 0.5 or 1_000";
    else if (*s->at == ',')
        hint = "no comma follows a value; a list goes in [ ]";
    else if (s->at == value_end && strchr("\"'", s->at[-1]))
        hint = "a quote ended the string early: write it as \\\" within double quotes";
    return scan_expected(s, "the end of the line", hint, e);
}

int toml_parse(struct arena *a, const char *label, const char *bytes, size_t len,
               const struct toml_value **root, struct err *e) {
    const char *text = source_prepare(a, label, bytes, len, e);
    if (!text)
        return -1;
    struct scan s = { .arena = a, .label = label, .at = text, .counted = text, .counted_place = { 1, 1 } };
    struct toml_value *top = ARENA_NEW(a, struct toml_value);
    top->type = TOML_TABLE;
    top->key = (struct toml_string){ arena_strdup(a, label), strlen(label) };
    top->key_place = top->place = s.counted_place;

    struct toml_value *table = top;
    for (scan_blank(&s); *s.at; scan_blank(&s)) {
        int status = scan_take(&s, "[") ? read_header(&s, top, &table, e) : read_pair(&s, table, e);
        if (status < 0 || read_line_end(&s, e) < 0)
            return -1;
    }
    *root = top;
    return 0;
}
