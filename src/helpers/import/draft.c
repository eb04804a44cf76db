#include "helpers/import/draft.h"

#include <ctype.h>
#include <elf.h>

#include "base/path.h"
#include "base/text.h"
#include "toml/quote.h"

void draft_done(struct draft *d) {
    buf_done(&d->manifest);
    json_decref(d->notes);
}

void draft_note(struct draft *d, const char *outcome, const char *key, const char *format, ...) {
    AUTO_BUF struct buf text = { 0 };
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    if (!d->notes)
        d->notes = json_array();
    json_array_append_new(d->notes, json_pack("{so ss so}", "key", json_text(key), "outcome", outcome, "text",
                                              json_text(buf_text(&text))));
}

static const char *add_rule(struct draft *d, string_vec *rules, const char *text, struct err *e) {
    struct rule rule;
    if (rule_parse(d->arena, text, NULL, &rule, e) < 0)
        return NULL;
    const char *canonical = rule_text(d->arena, &rule);
    VEC_FOR (known, rules)
        if (text_equal(*known, canonical))
            return canonical;
    VEC_PUSH(d->arena, rules, canonical);
    return canonical;
}

void draft_allow(struct draft *d, const char *outcome, const char *key, const char *text) {
    struct err why;
    const char *rule = add_rule(d, &d->allow, text, &why);
    if (rule)
        draft_note(d, outcome, key, "allow %s", rule);
    else
        draft_note(d, NOTE_WITHHELD, key, "%s", why.msg);
}

int draft_deny(struct draft *d, const char *outcome, const char *key, const char *text, struct err *e) {
    const char *rule = add_rule(d, &d->deny, text, e);
    if (!rule)
        return -1;
    draft_note(d, outcome, key, "deny %s", rule);
    return 0;
}

const char *draft_path(struct draft *d, const char *path) {
    size_t literal = strlen(path) - (text_ends_with(path, "/**") ? 2 : 0);
    if (path[0] != '/' || strcspn(path, "*?[{\"\\") < literal ||
        strstr(arena_printf(d->arena, "%s/", path), "/../"))
        return NULL;
    return arena_printf(d->arena, "\"%s\"", path);
}

const char *draft_word(const char *word) {
    for (const char *c = word; *c; c++)
        if (!isgraph((uint8_t)*c) || *c == '"')
            return NULL;
    return word[0] ? word : NULL;
}

void draft_put_string(struct draft *d, const char *key, const char *text) {
    buf_printf(&d->manifest, "%s = ", key);
    toml_quote(&d->manifest, text);
    buf_puts(&d->manifest, "\n");
}

void draft_put_strings(struct draft *d, const char *key, const string_vec *texts) {
    buf_printf(&d->manifest, "%s = [%s", key, texts->len ? "\n" : "");
    VEC_FOR (text, texts) {
        buf_puts(&d->manifest, "  ");
        toml_quote(&d->manifest, *text);
        buf_puts(&d->manifest, ",\n");
    }
    buf_puts(&d->manifest, "]\n");
}

void draft_put_authority(struct draft *d) {
    buf_puts(&d->manifest, "\n[authority]\n");
    draft_put_strings(d, "allow", &d->allow);
    draft_put_strings(d, "deny", &d->deny);
}

/* At most 48 letters, digits and `others`; the rest become dashes. */
static char *tame(struct arena *a, const char *text, const char *others) {
    char *tamed = arena_printf(a, "%.48s", text);
    for (char *c = tamed; *c; c++)
        *c = (char)((uint8_t)*c < 0x80 && (isalnum((uint8_t)*c) || strchr(others, *c)) ? tolower(*c) : '-');
    return tamed;
}

static void put_tamed(struct draft *d, const struct toml_value *value, const char *text) {
    const char *key = toml_name(d->arena, value);
    draft_put_string(d, value->key.text, text);
    if (text_equal(text, value->string.text))
        draft_note(d, NOTE_KEPT, key, "%s", text);
    else
        draft_note(d, NOTE_CHANGED, key, "%s, as '%s' is not valid in Ambit", text, value->string.text);
}

void draft_put_identity(struct draft *d, const struct toml_value *table) {
    struct arena *a = d->arena;
    const char *name = schema_string(table, "name", "");
    const char *version = schema_string(table, "version", "");
    struct name valid_name;
    struct version valid_version;
    struct err invalid;
    if (name_parse(name, &valid_name, &invalid) < 0) {
        /* AppData belongs to a name. So two foreign names with the same respelling must stay apart, and a
         * hash of the original is added. */
        const struct digest hash = digest_of(name, strlen(name));
        name = arena_printf(a, "%s-%.8s", tame(a, name, "._"), digest_hex(a, &hash));
        name = islower((uint8_t)name[0]) ? name : arena_printf(a, "pkg-%s", name);
    }
    if (version_parse(version, &valid_version, &invalid) < 0)
        version = arena_printf(a, "0.0.0%s%s", version[0] ? "+" : "", tame(a, version, ""));
    buf_puts(&d->manifest, "[capsule]\n");
    put_tamed(d, toml_get(table, "name"), name);
    put_tamed(d, toml_get(table, "version"), version);
}

static bool starts_with(const struct payload_item *file, const char *magic) {
    return file->size >= strlen(magic) && memcmp(file->bytes, magic, strlen(magic)) == 0;
}

bool draft_looks_runnable(const struct payload_item *file) {
    return starts_with(file, "#!") || starts_with(file, ELFMAG);
}

static bool names_loader(const struct payload_item *file) {
    struct cursor table = { (const uint8_t *)file->bytes, file->size };
    struct cursor start = table;
    Elf64_Ehdr header;
    Elf64_Phdr segment;
    if (!starts_with(file, ELFMAG) || !cursor_copy(&start, &header, sizeof header) ||
        header.e_ident[EI_CLASS] != ELFCLASS64 || !cursor_split(&table, header.e_phoff, &start))
        return false;
    for (size_t i = 0; i < header.e_phnum && cursor_copy(&table, &segment, sizeof segment); i++)
        if (segment.p_type == PT_INTERP)
            return true;
    return false;
}

void draft_take_entry(struct draft *d, struct payload_item *program) {
    program->mode = S_IFREG | S_IXUSR;
    if (starts_with(program, "#!"))
        draft_allow(d, NOTE_ADDED, "the script's interpreter", "system use runtime");
    else if (names_loader(program))
        draft_allow(d, NOTE_ADDED, "the program's shared libraries", "system use runtime");
}
