#include "store/history.h"

#include <errno.h>

#include "base/text.h"
#include "store/chain.h"
#include "store/receipt.h"

const struct holding *history_find(const struct history *history, const struct version *version) {
    VEC_FOR (holding, &history->held)
        if (text_equal(holding->version.text, version->text))
            return holding;
    return NULL;
}

static void drop(struct history *history, const struct version *version) {
    const struct holding *holding = history_find(history, version);
    if (holding)
        history->held.items[holding - history->held.items] = history->held.items[--history->held.len];
}

void history_apply(struct arena *a, struct history *history, const json_t *receipt) {
    const char *event = receipt_text(receipt, "event");
    const json_t *body = json_object_get(receipt, "body");
    struct version version;
    struct err none;
    if (text_equal(event, "uninstall"))
        *history = (struct history){ 0 };
    if (version_parse(receipt_text(body, "version"), &version, &none) < 0)
        return;
    if (text_equal(event, "remove"))
        drop(history, &version);
    if (!text_equal(event, "install") && !text_equal(event, "rollback"))
        return;
    drop(history, &version);
    VEC_PUSH(a, &history->held,
             (struct holding){ version, arena_strdup(a, receipt_text(body, "bundle_hash")),
                               arena_strdup(a, receipt_text(json_object_get(body, "signer"), "key")) });
    if (!text_equal(history->current.text, version.text))
        history->previous = history->current;
    history->current = version;
}

static int read_all(const struct store *store, const char *name, json_t *receipts, struct err *e) {
    string_vec paths = { 0 };
    struct public_key key;
    if (chain_list(store, name, &paths, e) < 0 ||
        (paths.len && receipt_key_public(store->arena, store->path, &key, e) < 0))
        return -1;
    const char *previous = "";
    VEC_FOR (path, &paths) {
        json_t *receipt = receipt_read(&key, store->home_fd, *path, e);
        if (!receipt)
            return -1;
        json_array_append_new(receipts, receipt);
        const json_t *body = json_object_get(receipt, "body");
        if (!text_equal(receipt_text(body, "previous_receipt"), previous) ||
            !text_equal(receipt_text(body, "name"), name))
            return err_code(e, EBADMSG, "'%s' does not follow from the receipt before it", *path);
        previous = receipt_text(receipt, "body_hash");
    }
    return 0;
}

json_t *history_receipts(const struct store *store, const struct name *name, struct err *e) {
    AUTO_JSON json_t *receipts = json_array();
    if (read_all(store, name ? name->text : "", receipts, e) == 0)
        return json_incref(receipts);
    err_fill_hint(e, CHAIN_HINT_DAMAGED);
    return NULL;
}

int history_load(const struct store *store, const struct name *name, struct history *out, struct err *e) {
    AUTO_JSON json_t *receipts = history_receipts(store, name, e);
    *out = (struct history){ 0 };
    for (size_t i = 0; i < json_array_size(receipts); i++)
        history_apply(store->arena, out, json_array_get(receipts, i));
    return receipts ? 0 : -1;
}
