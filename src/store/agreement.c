#include "store/agreement.h"

#include <errno.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"
#include "capsule/digest.h"
#include "store/home.h"
#include "store/state.h"

bool author_equal(const struct author *a, const struct author *b) {
    return a->is_signed == b->is_signed && (!a->is_signed || memcmp(&a->key, &b->key, sizeof a->key) == 0);
}

const char *author_text(struct arena *a, const struct author *author) {
    return author->is_signed ? public_key_fingerprint(a, &author->key) : "none (unsigned)";
}

static bool read_author(const json_t *value, struct author *out) {
    out->is_signed = !json_is_null(value);
    return !out->is_signed ||
           (json_is_string(value) &&
            public_key_from_hex(json_string_value(value), json_string_length(value), &out->key));
}

static json_t *write_author(struct arena *a, const struct author *author) {
    return author->is_signed ? json_string(public_key_hex(a, &author->key)) : json_null();
}

static const char *read_text(struct arena *a, const json_t *object, const char *member) {
    const char *text = json_string_value(json_object_get(object, member));
    return text ? arena_strdup(a, text) : NULL;
}

const char *agreement_file(struct arena *a, const struct name *name) {
    return arena_printf(a, "consent/%s.json", name->text);
}

/* Fills in the rest of an agreement that has its `file`. */
static int read_agreement(struct arena *a, struct agreement *out, struct err *e) {
    AUTO_JSON json_t *object = NULL;
    int found = state_read_json(a, out->file, &object, e);
    if (found <= 0)
        return found;
    if (!read_author(json_object_get(object, "signer"), &out->author) ||
        !read_author(json_object_get(object, "pinned"), &out->pin))
        return state_damaged(out->file, e);
    out->folder = out->folder ? out->folder : read_text(a, object, "folder");
    out->manifest_text = read_text(a, object, "manifest");
    out->manifest_len = out->manifest_text ? strlen(out->manifest_text) : 0;
    out->basis = read_text(a, object, "basis");
    out->basis_of = read_text(a, object, "basis_of");
    if (!out->basis != !out->basis_of)
        return state_damaged(out->file, e);
    out->anchors = (struct anchors){ read_text(a, object, "home"), read_text(a, object, "pwd") };
    const json_t *writable = json_object_get(object, "writable");
    for (size_t i = 0; i < json_array_size(writable); i++) {
        const char *text = json_string_value(json_array_get(writable, i));
        struct rule rule;
        if (!text || rule_parse(a, text, NULL, &rule, e) < 0 || !rule.path.text)
            return state_damaged(out->file, e);
        VEC_PUSH(a, &out->writable, rule);
    }
    return 0;
}

int agreement_load(struct arena *a, const struct name *name, const char *folder, struct agreement *out,
                   struct err *e) {
    struct digest hash = folder ? digest_of(folder, strlen(folder)) : (struct digest){ 0 };
    *out = (struct agreement){ .file = folder ? arena_printf(a, "consent/@%s.json", digest_hex(a, &hash))
                                              : agreement_file(a, name),
                               .folder = folder };
    return read_agreement(a, out, e);
}

int agreement_load_all(struct arena *a, agreement_vec *out, struct err *e) {
    string_vec files = { 0 };
    AUTO_FD int home = home_open(a, NULL, e);
    if (home < 0 || (dir_list(a, home, "consent", &files, e) < 0 && e->code != ENOENT))
        return -1;
    VEC_FOR (file, &files) {
        struct agreement agreement = { .file = arena_printf(a, "consent/%s", *file) };
        if (read_agreement(a, &agreement, e) < 0)
            return -1;
        VEC_PUSH(a, out, agreement);
    }
    return 0;
}

bool agreement_note_writable(struct arena *a, struct agreement *agreement, const rule_vec *rules) {
    size_t earlier = agreement->writable.len;
    VEC_FOR (rule, rules) {
        bool is_new = rule->scheme == SCHEME_FILE && rule->path.tree && (rule->actions & ACTION_WRITE);
        for (size_t i = 0; is_new && i < earlier; i++) {
            const struct path_target *known = &agreement->writable.items[i].path;
            is_new = known->anchor != rule->path.anchor || !path_within(rule->path.text, known->text);
        }
        if (is_new)
            VEC_PUSH(a, &agreement->writable,
                     (struct rule){ .scheme = SCHEME_FILE, .actions = ACTION_WRITE, .path = rule->path });
    }
    return agreement->writable.len > earlier;
}

int agreement_save(const struct store *store, const struct agreement *agreement, const struct event *event,
                   struct err *e) {
    struct arena *a = store->arena;
    json_t *object = NULL;
    if (agreement->manifest_text || agreement->pin.is_signed || agreement->writable.len > 0)
        object =
            json_pack("{s:o, s:o, s:o, s:o, s:o}", "signer", write_author(a, &agreement->author), "pinned",
                      write_author(a, &agreement->pin), "manifest",
                      json_text(agreement->manifest_text
                                    ? arena_strndup(a, agreement->manifest_text, agreement->manifest_len)
                                    : NULL),
                      "home", json_text(agreement->anchors.home), "pwd", json_text(agreement->anchors.pwd));
    string_vec writable = { 0 };
    VEC_FOR (rule, &agreement->writable)
        VEC_PUSH(a, &writable, rule_text(a, rule));
    if (object)
        json_object_set_new(object, "writable", json_texts(&writable));
    if (object && agreement->basis) {
        json_object_set_new(object, "basis", json_text(agreement->basis));
        json_object_set_new(object, "basis_of", json_text(agreement->basis_of));
    }
    if (object && agreement->folder)
        json_object_set_new(object, "folder", json_text(agreement->folder));
    return state_put_json(store, agreement->file, object, event, e);
}
