#include "store/secrets.h"

#include <errno.h>
#include <sodium.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"
#include "capsule/digest.h"
#include "store/home.h"
#include "store/state.h"

struct secret secret_of(struct arena *a, const char *name, const struct owner *owner) {
    if (owner_is_general(owner))
        return (struct secret){ name, .file = arena_printf(a, SECRETS_FOLDER "/%s", name) };
    return (struct secret){ name, *owner,
                            arena_printf(a, SECRETS_FOLDER "/%s@%s", name, owner_id(a, owner)) };
}

static int put(const struct store *store, const struct secret *secret, const struct buf *file,
               struct err *e) {
    AUTO_JSON json_t *body =
        json_pack("{ss so so}", "action", file->data ? "set" : "remove", "secret", json_text(secret->name),
                  "for", owner_json(store->arena, &secret->owner));
    return store_put(store, secret->file, file->data, file->len,
                     &(struct event){ .kind = "secret", .body = body }, e);
}

int secret_save(const struct store *store, const struct secret *secret, const struct buf *value,
                struct err *e) {
    struct arena *a = store->arena;
    const struct owner *owner = &secret->owner;
    struct digest salt;
    randombytes_buf(&salt, sizeof salt);
    AUTO_JSON json_t *head =
        json_pack("{ss so so ss}", "salt", digest_hex(a, &salt), "folder", json_text(owner->folder),
                  "capsule", json_text(owner->capsule), "key", owner_key_hex(a, owner));
    AUTO_FREE char *line = json_dumps(head, JSON_COMPACT);
    if (!line)
        return err_set(e, "cannot encode '%s'", secret->file);
    AUTO_SECRET struct buf file = keyfile_secret_new(SECRET_ROOM_BYTES);
    buf_printf(&file, "%s\n", line);
    buf_add(&file, value->data, value->len);
    return put(store, secret, &file, e);
}

int secret_remove(const struct store *store, const struct secret *secret, struct err *e) {
    return put(store, secret, &(struct buf){ 0 }, e);
}

static bool parse_owner(struct arena *a, const char *line, size_t len, struct owner *out) {
    AUTO_JSON json_t *head = json_loadb(line, len, JSON_REJECT_DUPLICATES, NULL);
    const char *folder = json_string_value(json_object_get(head, "folder"));
    const char *capsule = json_string_value(json_object_get(head, "capsule"));
    const char *key = json_string_value(json_object_get(head, "key"));
    *out = (struct owner){ folder ? arena_strdup(a, folder) : NULL, capsule ? arena_strdup(a, capsule) : NULL,
                           .author.is_signed = key && *key };
    return key && (!*key || public_key_from_hex(key, strlen(key), &out->author.key));
}

/* Returns 1, or 0 if there is no such file. `value` may be NULL. */
static int read_file(struct arena *a, const char *file, struct owner *owner, struct buf *value,
                     struct err *e) {
    AUTO_SECRET struct buf text = keyfile_secret_new(SECRET_ROOM_BYTES);
    const char *path = NULL;
    int found = state_read(a, file, &text, &path, e);
    if (found <= 0)
        return found;
    const char *end = memchr(text.data, '\n', text.len);
    size_t start = end ? (size_t)(end + 1 - text.data) : text.len;
    if (start == text.len || text.len - start > SECRET_MAX_BYTES || !parse_owner(a, text.data, start, owner))
        return state_damaged(file, e);
    if (value) {
        value->is_secret = true;
        buf_add(value, text.data + start, text.len - start);
    }
    return 1;
}

int secret_load(struct arena *a, const struct secret *secret, struct buf *value, struct err *e) {
    struct owner owner;
    return read_file(a, secret->file, &owner, value, e);
}

int secret_list(struct arena *a, secret_vec *out, struct err *e) {
    string_vec files = { 0 };
    AUTO_FD int home = home_open(a, NULL, e);
    if (home < 0 || (dir_list(a, home, SECRETS_FOLDER, &files, e) < 0 && e->code != ENOENT))
        return -1;
    VEC_FOR (file, &files) {
        struct secret secret = { arena_strndup(a, *file, strcspn(*file, "@")),
                                 .file = arena_printf(a, SECRETS_FOLDER "/%s", *file) };
        int found = read_file(a, secret.file, &secret.owner, NULL, e);
        if (found < 0)
            return -1;
        if (found)
            VEC_PUSH(a, out, secret);
    }
    return 0;
}
