#include "store/chain.h"

#include <errno.h>
#include <time.h>

#include "base/dir.h"
#include "base/text.h"
#include "store/receipt.h"

static const char *chain_folder(struct arena *a, const char *name) {
    return name && name[0] ? arena_printf(a, "capsules/%s/receipts", name) : "receipts";
}

const char *chain_path(struct arena *a, const char *name, json_int_t sequence, const char *event) {
    return arena_printf(a, "%s/%010" JSON_INTEGER_FORMAT "-%s.json", chain_folder(a, name), sequence, event);
}

int chain_list(const struct store *store, const char *name, string_vec *paths, struct err *e) {
    const char *folder = chain_folder(store->arena, name);
    string_vec files = { 0 };
    if (dir_list(store->arena, store->home_fd, folder, &files, e) < 0)
        return e->code == ENOENT || e->code == ENOTDIR ? 0 : -1;
    VEC_FOR (file, &files)
        VEC_PUSH(store->arena, paths, arena_printf(store->arena, "%s/%s", folder, *file));
    return 0;
}

int chain_list_all(const struct store *store, string_vec *paths, struct err *e) {
    string_vec names = { 0 };
    if (dir_list(store->arena, store->home_fd, "capsules", &names, e) < 0 && e->code != ENOENT)
        return -1;
    VEC_FOR (name, &names)
        if (chain_list(store, *name, paths, e) < 0)
            return -1;
    return chain_list(store, NULL, paths, e);
}

/* Links the new receipt to the last one in the store. If there are receipts but no head, this fails: a fresh
 * chain would hide whatever was removed along with the head. */
static int link_to_head(const struct store *store, const struct public_key *key, json_t *body,
                        struct err *e) {
    AUTO_JSON json_t *head = receipt_read(key, store->home_fd, CHAIN_HEAD, e);
    string_vec paths = { 0 };
    if (!head && (e->code != ENOENT || chain_list_all(store, &paths, e) < 0))
        return -1;
    if (paths.len > 0 || (head && !text_equal(receipt_text(head, "event"), CHAIN_HEAD)))
        return err_code(e, EBADMSG, "the store has receipts, but its '" CHAIN_HEAD "' is gone");
    json_t *last = json_object_get(head, "body");
    json_object_set_new(body, "sequence",
                        json_integer(json_integer_value(json_object_get(last, "sequence")) + 1));
    json_object_set_new(body, "previous_store_receipt", json_text(head ? receipt_text(last, "hash") : NULL));
    json_object_set_new(body, "previous_store_file", json_text(head ? receipt_text(last, "path") : NULL));
    return 0;
}

static int link_to_folder(const struct store *store, const struct public_key *key, const char *name,
                          json_t *body, struct err *e) {
    string_vec paths = { 0 };
    if (chain_list(store, name, &paths, e) < 0)
        return -1;
    AUTO_JSON json_t *last =
        paths.len ? receipt_read(key, store->home_fd, paths.items[paths.len - 1], e) : NULL;
    if (paths.len && !last)
        return -1;
    if (json_integer_value(json_object_get(json_object_get(last, "body"), "sequence")) >=
        json_integer_value(json_object_get(body, "sequence")))
        return err_code(e, EBADMSG, "the store's '" CHAIN_HEAD "' is older than its receipts");
    json_object_set_new(body, "previous_receipt", json_text(last ? receipt_text(last, "body_hash") : NULL));
    return 0;
}

static json_t *time_json(void) {
    char text[32] = "";
    struct tm parts;
    if (gmtime_r(&(time_t){ time(NULL) }, &parts))
        (void)strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return json_text(text);
}

static int stage(struct change *change, struct signer *key, const char *event, json_t *body, struct move move,
                 struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    if (receipt_make(key, event, body, &text, e) < 0 ||
        change_write(change, move.from, text.data, text.len, e) < 0)
        return -1;
    change_move(change, move.from, move.to);
    return 0;
}

int chain_commit(struct change *change, const struct event *event, struct err *e) {
    const struct store *store = change->store;
    struct arena *a = store->arena;
    const char *name = event->name ? event->name->text : NULL;
    CLEANUP(signer_drop) struct signer *key = NULL;
    if (receipt_key_open(a, store->path, &key, e) < 0)
        return -1;
    AUTO_JSON json_t *body = event->body ? json_copy(event->body) : json_object();
    json_object_update_new(body,
                           json_pack("{ss ss? so}", "event", event->kind, "name", name, "time", time_json()));
    if (link_to_head(store, signer_public_key(key), body, e) < 0 ||
        link_to_folder(store, signer_public_key(key), name, body, e) < 0)
        return e->code == EBADMSG ? err_hint(e, CHAIN_HINT_DAMAGED) : -1;

    json_int_t sequence = json_integer_value(json_object_get(body, "sequence"));
    const char *path = chain_path(a, name, sequence, event->kind);
    AUTO_JSON json_t *head =
        json_pack("{sI ss ss}", "sequence", sequence, "hash", receipt_body_hash(a, body), "path", path);
    if (stage(change, key, event->kind, body, (struct move){ CHANGE_FOLDER "/receipt", path }, e) < 0 ||
        stage(change, key, CHAIN_HEAD, head, (struct move){ CHANGE_FOLDER "/head", CHAIN_HEAD }, e) < 0)
        return -1;
    return change_commit(change, e);
}
