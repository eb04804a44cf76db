#include "helpers/import/cocoon_authority.h"

#include "base/path.h"
#include "base/text.h"

static int inexpressible(const struct toml_value *value, struct err *e) {
    err_fill_context(e, "this deny cannot be expressed");
    toml_blame(value, e);
    return err_hint(e, "without it the program would get more than its author allowed; "
                       "to accept that, unpack the package, remove the entry and import the folder");
}

static int read_permission(const struct cocoon *c, const struct toml_value *table, struct err *e) {
    static const char *const effects[] = { "allow", "deny", NULL };
    static const char *const words[] = { "read",    "write", "readwrite", "read-write", "execute",
                                         "connect", "open",  "use",       "manage",     NULL };
    static const unsigned actions[] = { ACTION_READ,
                                        ACTION_WRITE,
                                        ACTION_READ | ACTION_WRITE,
                                        ACTION_READ | ACTION_WRITE,
                                        ACTION_SPAWN,
                                        ACTION_CONNECT,
                                        0,
                                        ACTION_USE,
                                        0 };
    size_t denies = 0;
    size_t action = 0;
    if (schema_choice(table, "effect", effects, &denies, e) < 0 ||
        schema_choice(table, "action", words, &action, e) < 0)
        return -1;
    struct permission p = { .scheme = schema_string(table, "scheme", ""),
                            .target = schema_string(table, "target", ""),
                            .actions = actions[action] };
    p.key = arena_printf(c->draft->arena, "%s (%s %s %s %s)", table->parent->key.text, effects[denies],
                         p.scheme, words[action], p.target);
    if (denies)
        return cocoon_deny(c, &p, e) < 0 ? inexpressible(table, e) : 0;
    cocoon_allow(c, p);
    return 0;
}

static int read_preopen(const struct cocoon *c, const struct toml_value *table, struct err *e) {
    struct permission p = { .scheme = schema_string(table, "scheme", ""),
                            .target = schema_string(table, "guest_path", "") };
    p.key = arena_printf(c->draft->arena, "preopen (%s)", p.target);
    VEC_FOR (right, &cocoon_array(table, "rights")->children) {
        const char *word = (*right)->string.text;
        unsigned action = (text_equal(word, "read") ? ACTION_READ : 0) |
                          (text_equal(word, "write") ? ACTION_WRITE : 0) |
                          (text_equal(word, "execute") ? ACTION_SPAWN : 0);
        if (!action) {
            err_fill(e, 0, "'%s' is not read, write or execute", word);
            return toml_blame(*right, e);
        }
        p.actions |= action;
    }
    cocoon_preopen(c, table, p);
    return 0;
}

static int read_scheme(const struct cocoon *c, const struct toml_value *table, struct err *e) {
    static const char *const words[] = { "hidden", "readonly", "readwrite", NULL };
    const char *name = schema_string(table, "name", "");
    enum presence presence = cocoon_presence(name);
    size_t visibility = 0;
    if (schema_choice(table, "visibility", words, &visibility, e) < 0)
        return -1;
    if ((visibility == 0 && (presence == PRESENCE_ALWAYS || text_equal(name, "file"))) ||
        (visibility < 2 && presence == PRESENCE_PARTLY)) {
        err_fill(e, 0, "Ambit cannot make '%s' %s", name, words[visibility]);
        return inexpressible(table, e);
    }
    draft_note(c->draft, NOTE_IMPLIED,
               arena_printf(c->draft->arena, "scheme (%s %s %s)", name, words[visibility],
                            schema_string(table, "target", "*")),
               "it caps the permissions of that scheme, and grants nothing itself");
    return 0;
}

static int read_folder(const struct cocoon *c, const struct toml_value *item, struct err *e) {
    struct arena *a = c->draft->arena;
    const char *path = path_resolve(a, "/", item->string.text);
    if (!draft_path(c->draft, item->string.text) || strchr(path, '*') || !path_within(path, c->root)) {
        err_fill(e, 0, "'%s' is not a plain path inside %s", item->string.text, c->root);
        return toml_blame(item, e);
    }
    const char *key = arena_printf(a, "%s (%s)", toml_name(a, item), path);
    if (text_equal(item->parent->key.text, "readonly"))
        draft_note(c->draft, NOTE_IMPLIED, key, "the payload is read-only");
    else
        cocoon_allow(
            c, (struct permission){ key, "file", path_join(a, path, "**"), ACTION_READ | ACTION_WRITE });
    return 0;
}

static int read_network(const struct cocoon *c, struct err *e) {
    static const char *const words[] = { "deny", "allow", NULL };
    const struct toml_value *table = toml_get(c->top, "network");
    size_t allows = 0;
    if (schema_choice(table, "default", words, &allows, e) < 0)
        return -1;
    if (allows)
        cocoon_allow(c, (struct permission){ "network.default", "network", "*", ACTION_CONNECT });
    else if (toml_get(table, "default"))
        draft_note(c->draft, NOTE_IMPLIED, "network.default", "what no rule allows is denied");
    return 0;
}

int cocoon_read_authority(const struct cocoon *c, struct err *e) {
    static const struct {
        const char *table, *key;
        int (*read)(const struct cocoon *c, const struct toml_value *item, struct err *e);
    } arrays[] = {
        { NULL, "scheme", read_scheme }, /* first: the others rely on its being valid */
        { "filesystem", "readonly", read_folder }, { "filesystem", "writable", read_folder },
        { NULL, "preopen", read_preopen },         { NULL, "permission", read_permission },
        { NULL, "capability", read_permission },
    };
    for (size_t i = 0; i < COUNT(arrays); i++) {
        const struct toml_value *table = arrays[i].table ? toml_get(c->top, arrays[i].table) : c->top;
        VEC_FOR (item, &cocoon_array(table, arrays[i].key)->children)
            if (arrays[i].read(c, *item, e) < 0)
                return -1;
    }
    return read_network(c, e);
}
