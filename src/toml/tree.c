/* The parsed tree: finding keys, and naming values in errors. A small table is searched in order. A large
 * one has a hash index, keyed afresh in each process so that no file can be written to make it collide. */
#include "toml/tree.h"

#include <sodium.h>
#include <sys/auxv.h>

#include "base/text.h"
#include "toml/source.h"

enum { INDEX_FROM_KEYS = 16 };

static bool same_key(struct toml_string a, struct toml_string b) {
    return a.len == b.len && memcmp(a.text, b.text, a.len) == 0;
}

static size_t count_slots(const struct toml_value *table) {
    return 2 * table->children.cap;
}

/* The slot that holds one more than the position of `key`, or else the empty slot where that would go. */
static uint32_t *find_slot(const struct toml_value *table, struct toml_string key) {
    /* The kernel's 16 random bytes cost no system call. NOLINTNEXTLINE(performance-no-int-to-ptr) */
    const uint8_t *seed = (const uint8_t *)getauxval(AT_RANDOM);
    uint64_t hash = 0;
    crypto_shorthash((uint8_t *)&hash, (const uint8_t *)key.text, key.len, seed);
    for (;; hash++) {
        uint32_t *slot = &table->slots[hash % count_slots(table)];
        if (*slot == 0 || same_key(table->children.items[*slot - 1]->key, key))
            return slot;
    }
}

struct toml_value *tree_find(const struct toml_value *table, struct toml_string key) {
    if (table->slots) {
        uint32_t position = *find_slot(table, key);
        return position ? table->children.items[position - 1] : NULL;
    }
    VEC_FOR (child, &table->children)
        if (same_key((*child)->key, key))
            return *child;
    return NULL;
}

static void index_last_key(struct arena *a, struct toml_value *table, bool grew) {
    size_t first = table->children.len - 1;
    if (grew || !table->slots) {
        table->slots = arena_alloc(a, count_slots(table), sizeof *table->slots);
        first = 0;
    }
    for (size_t i = first; i < table->children.len; i++)
        *find_slot(table, table->children.items[i]->key) = (uint32_t)i + 1;
}

struct toml_value *tree_add(struct arena *a, struct toml_value *parent, struct toml_string key,
                            struct toml_place place) {
    struct toml_value *value = ARENA_NEW(a, struct toml_value);
    value->parent = parent;
    value->depth = (uint8_t)(parent->depth + 1);
    value->key = key;
    value->key_place = value->place = place;

    size_t cap = parent->children.cap;
    VEC_PUSH(a, &parent->children, value);
    if (parent->type == TOML_TABLE && parent->children.len >= INDEX_FROM_KEYS)
        index_last_key(a, parent, parent->children.cap != cap);
    return value;
}

const struct toml_value *toml_get(const struct toml_value *table, const char *key) {
    if (!table || table->type != TOML_TABLE)
        return NULL;
    return tree_find(table, (struct toml_string){ key, strlen(key) });
}

const char *toml_type_name(enum toml_type type) {
    static const char *const names[] = {
        [TOML_STRING] = "a string",          [TOML_INTEGER] = "an integer",
        [TOML_FLOAT] = "a decimal number",   [TOML_BOOL] = "a boolean",
        [TOML_DATETIME] = "a date and time", [TOML_LOCAL_DATETIME] = "a local date and time",
        [TOML_LOCAL_DATE] = "a date",        [TOML_LOCAL_TIME] = "a time of day",
        [TOML_ARRAY] = "an array",           [TOML_TABLE] = "a table",
    };
    return names[type];
}

const char *toml_name(struct arena *a, const struct toml_value *value) {
    const char *name = NULL;
    for (; value->parent; value = value->parent)
        if (value->key.text)
            name = name ? arena_printf(a, "%s.%s", value->key.text, name) : value->key.text;
    return name ? name : "";
}

static int locate(const struct toml_value *value, struct toml_place place, struct err *e) {
    while (value->parent)
        value = value->parent;
    return source_locate(value->key.text, place, e);
}

int toml_blame(const struct toml_value *value, struct err *e) {
    AUTO_ARENA struct arena scratch = { 0 };
    /* Such a character may be meant, and the fault elsewhere, so the caller's hint stays. */
    const char *hint = arena_strdup(&scratch, e->hint);
    if (value->type == TOML_STRING && source_hint_lookalike(value->string.text, value->string.len, e) &&
        hint[0])
        err_fill_hint(e, "%s (also, %s)", hint, e->hint);
    if (value->parent)
        err_fill_context(e, "%s", toml_name(&scratch, value));
    return locate(value, value->place, e);
}

int toml_blame_key(const struct toml_value *value, struct err *e) {
    return locate(value, value->key_place, e);
}
