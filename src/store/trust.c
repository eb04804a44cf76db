#include "store/trust.h"

#include <errno.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"
#include "store/home.h"
#include "store/state.h"

#define FOLDER "trust"

static const char *file_of(struct arena *a, const struct public_key *key) {
    return arena_printf(a, FOLDER "/%s.json", public_key_hex(a, key));
}

int trust_load(struct arena *a, const struct public_key *key, struct trust *out, struct err *e) {
    AUTO_JSON json_t *object = NULL;
    *out = (struct trust){ .key = *key };
    int found = state_read_json(a, file_of(a, key), &object, e);
    if (found <= 0)
        return found;
    int revoked = 0;
    json_t *names = NULL;
    if (json_unpack(object, "{s:b, s:o}", "revoked", &revoked, "for", &names) < 0)
        return state_damaged(file_of(a, key), e);
    *out = (struct trust){
        .key = *key, .is_known = true, .is_revoked = revoked, .for_all = json_is_null(names)
    };
    for (size_t i = 0; json_is_string(json_array_get(names, i)); i++)
        VEC_PUSH(a, &out->names, arena_strdup(a, json_string_value(json_array_get(names, i))));
    return 0;
}

int trust_load_all(struct arena *a, trust_vec *out, struct err *e) {
    string_vec files = { 0 };
    AUTO_FD int home = home_open(a, NULL, e);
    if (home < 0 || (dir_list(a, home, FOLDER, &files, e) < 0 && e->code != ENOENT))
        return -1;
    VEC_FOR (file, &files) {
        struct public_key key;
        struct trust trust;
        if (!text_ends_with(*file, ".json") ||
            !public_key_from_hex(*file, strlen(*file) - strlen(".json"), &key))
            continue;
        if (trust_load(a, &key, &trust, e) < 0)
            return -1;
        VEC_PUSH(a, out, trust);
    }
    return 0;
}

json_t *trust_json(struct arena *a, const struct trust *trust) {
    return json_pack("{s:s, s:s, s:b, s:o}", "key", public_key_text(a, &trust->key), "fingerprint",
                     public_key_fingerprint(a, &trust->key), "revoked", trust->is_revoked, "for",
                     trust->for_all ? json_null() : json_texts(&trust->names));
}

int trust_save(const struct store *store, const struct trust *trust, const char *action, struct err *e) {
    struct arena *a = store->arena;
    AUTO_JSON json_t *body = trust_json(a, trust);
    json_object_set_new(body, "action", json_string(action));
    return state_put_json(store, file_of(a, &trust->key), trust->is_known ? trust_json(a, trust) : NULL,
                          &(struct event){ .kind = "trust", .body = body }, e);
}

bool trust_covers(const struct trust *trust, const struct name *name) {
    bool named = trust->for_all;
    VEC_FOR (allowed, &trust->names)
        named = named || (name && text_equal(*allowed, name->text));
    return named && !trust->is_revoked;
}
