#include "store/audit.h"

#include <errno.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"
#include "store/agreement.h"
#include "store/chain.h"
#include "store/history.h"
#include "store/receipt.h"
#include "store/runcheck.h"
#include "store/secrets.h"
#include "store/shares.h"
#include "store/tree.h"

/* Only store_put() writes to these, so a file there that no receipt names was planted. */
static const char *const state_folders[] = { AGREEMENT_CHANGES, "consent", SECRETS_FOLDER, SHARES_FOLDER,
                                             "trust" };

/* A receipt that the store signed. */
struct link {
    const json_t *receipt, *body;
    json_int_t sequence;
    const char *name, *hash, *path; /* where it belongs */
};

struct survey {
    const struct store *store;
    struct arena *arena;
    struct audit *audit;
    struct meter *meter;
    struct public_key key;
    VEC(struct link) links; /* in order */
    json_t *files;        /* by the path of each file among the receipts: the receipt, or null if it is bad */
    json_t *last;         /* by name: the hash of its latest receipt */
    const char *expected; /* in full; NULL once it is found */
};

#define FAULT(s, ...) VEC_PUSH((s)->arena, &(s)->audit->faults, arena_printf((s)->arena, __VA_ARGS__))

static bool is_wanted(const struct survey *s, const char *name) {
    return !s->audit->name || text_equal(s->audit->name->text, name);
}

static bool is_wanted_file(const struct survey *s, const char *path) {
    return !s->audit->name || text_equal(path, agreement_file(s->arena, s->audit->name));
}

static void load_receipt(struct survey *s, const char *path) {
    struct err e;
    json_t *receipt = receipt_read(&s->key, s->store->home_fd, path, &e);
    json_object_set_new_nocheck(s->files, path, receipt ? receipt : json_null());
    if (!receipt) {
        FAULT(s, "%s", e.msg);
        return;
    }
    const json_t *body = json_object_get(receipt, "body");
    struct link link = { receipt,
                         body,
                         json_integer_value(json_object_get(body, "sequence")),
                         receipt_text(body, "name"),
                         receipt_text(receipt, "body_hash"),
                         NULL };
    link.path = chain_path(s->arena, link.name, link.sequence, receipt_text(receipt, "event"));
    if (!text_equal(path, link.path))
        FAULT(s, "'%s' is out of place: it holds the receipt '%s'", path, link.path);
    VEC_PUSH(s->arena, &s->links, link);
}

static int by_sequence(const void *left, const void *right) {
    const struct link *a = left;
    const struct link *b = right;
    return (a->sequence > b->sequence) - (a->sequence < b->sequence);
}

/* `holder` says that the receipt before it is at `path` with `hash`; `before` is the one found there. */
static void check_link(struct survey *s, const char *holder, const char *hash, const char *path,
                       const struct link *before) {
    if (text_equal(hash, before ? before->hash : "") || json_is_null(json_object_get(s->files, path)))
        return;
    if (path[0] && !json_object_get(s->files, path))
        FAULT(s, "'%s' is missing: '%s' follows from it", path, holder);
    else
        FAULT(s, "'%s' does not follow from '%s'", holder, before ? before->path : path);
}

static void check_order(struct survey *s) {
    const struct link *before = NULL;
    if (s->links.len > 1)
        qsort(s->links.items, s->links.len, sizeof *s->links.items, by_sequence);
    VEC_FOR (link, &s->links) {
        if (before && text_equal(before->hash, link->hash)) /* a copy, and reported as out of place */
            continue;
        size_t known = s->audit->faults.len;
        check_link(s, link->path, receipt_text(link->body, "previous_store_receipt"),
                   receipt_text(link->body, "previous_store_file"), before);
        if (s->audit->faults.len == known &&
            !text_equal(receipt_text(link->body, "previous_receipt"), receipt_text(s->last, link->name)))
            FAULT(s, "'%s' does not follow from the good receipt before it in its folder", link->path);
        json_object_set_new(s->last, link->name, json_text(link->hash));
        if (is_wanted(s, link->name)) {
            s->audit->head = arena_strdup(s->arena, link->hash);
            s->audit->receipts++;
        }
        before = link;
    }
}

static void check_head(struct survey *s) {
    struct err e;
    AUTO_JSON json_t *head = receipt_read(&s->key, s->store->home_fd, CHAIN_HEAD, &e);
    const json_t *body = json_object_get(head, "body");
    if (!head)
        FAULT(s, "%s", e.msg);
    else
        check_link(s, CHAIN_HEAD, receipt_text(body, "hash"), receipt_text(body, "path"),
                   s->links.len ? &s->links.items[s->links.len - 1] : NULL);
}

static int check_chain(struct survey *s, struct err *e) {
    string_vec paths = { 0 };
    if (chain_list_all(s->store, &paths, e) < 0)
        return -1;
    if (paths.len == 0 && faccessat(s->store->home_fd, CHAIN_HEAD, F_OK, 0) < 0 && errno == ENOENT)
        return 0;
    if (receipt_key_public(s->arena, s->store->path, &s->key, e) < 0)
        return err_wrap(e, "the receipts cannot be checked");
    VEC_FOR (path, &paths)
        load_receipt(s, *path);
    check_order(s);
    check_head(s);
    return 0;
}

static void notice(struct survey *s, const char *hash) {
    if (s->expected && text_equal(s->expected, hash))
        s->expected = NULL;
}

static void check_expected(struct survey *s) {
    VEC_FOR (link, &s->links)
        notice(s, link->hash);
    if (s->expected)
        FAULT(s, "the expected head %s is not in the chain: it was cut back or rewritten",
              s->audit->expected);
}

static int check_runs(struct survey *s, struct err *e) {
    string_vec names = { 0 };
    if (runs_names(s->store, &names, e) < 0)
        return -1;
    VEC_FOR (name, &names) {
        if (!is_wanted(s, *name))
            continue;
        AUTO_JSON json_t *receipts = runcheck_chain(s->store, *name, true, &s->audit->faults, e);
        if (!receipts)
            FAULT(s, "%s", e->msg);
        const char *hash = NULL;
        for (size_t i = 0; i < json_array_size(receipts); i++, s->audit->runs++) {
            hash = receipt_text(json_array_get(receipts, i), "body_hash");
            notice(s, hash);
        }
        if (hash && s->audit->name)
            s->audit->run_head = arena_strdup(s->arena, hash);
    }
    return 0;
}

static void check_state_file(struct survey *s, const char *path, const char *hash, const char *receipt) {
    AUTO_SECRET struct buf text =
        keyfile_secret_new(text_after(path, SECRETS_FOLDER) ? SECRET_ROOM_BYTES : 0);
    struct err e;
    s->audit->state_files += hash[0] != '\0';
    if (fd_read_file(s->store->home_fd, path, RECEIPT_MAX_BYTES, &text, &e) < 0) {
        if (e.code != ENOENT)
            FAULT(s, "%s", e.msg);
        else if (hash[0])
            FAULT(s, "'%s' is missing: '%s' wrote it", path, receipt);
        return;
    }
    struct digest found = digest_of(buf_text(&text), text.len);
    if (!text_equal(hash, digest_text(s->arena, &found)))
        FAULT(s, "'%s' was %s since '%s'", path, hash[0] ? "edited" : "put back", receipt);
}

static void check_state_strays(struct survey *s, const char *folder, const json_t *known) {
    string_vec names = { 0 };
    struct err e;
    if (dir_list(s->arena, s->store->home_fd, folder, &names, &e) < 0 && e.code != ENOENT)
        FAULT(s, "%s", e.msg);
    VEC_FOR (name, &names) {
        const char *path = arena_printf(s->arena, "%s/%s", folder, *name);
        if (is_wanted_file(s, path) && !json_object_get(known, path))
            FAULT(s, "'%s' has no receipt", path);
    }
}

static void check_state(struct survey *s) {
    AUTO_JSON json_t *seen = json_object();
    for (size_t i = s->links.len; i-- > 0;) {
        const struct link *link = &s->links.items[i];
        const json_t *file = json_object_get(link->body, "state_file");
        const char *path = receipt_text(file, "path");
        if (!file || json_object_get(seen, path))
            continue;
        json_object_set_new(seen, path, json_true());
        if (is_wanted(s, link->name) || is_wanted_file(s, path))
            check_state_file(s, path, receipt_text(file, "hash"), link->path);
    }
    for (size_t i = 0; i < COUNT(state_folders); i++)
        check_state_strays(s, state_folders[i], seen);
}

static void check_version(struct survey *s, const struct name *name, const struct holding *holding) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_INSTALLED struct installed installed = INSTALLED_NONE;
    const char *path = installed_path(&a, name, "versions", &holding->version);
    struct err e;
    int found = installed_open(&a, name, &holding->version, &installed, &e);
    s->audit->versions++;
    if (found <= 0) {
        FAULT(s, "%s", found < 0 ? e.msg : arena_printf(&a, "'%s' is missing", path));
        return;
    }
    const struct pkgar_header *header = &installed.header;
    if (!text_equal(holding->bundle_hash, digest_text(&a, &header->table_hash)) ||
        !text_equal(holding->signer_key, pkgar_is_signed(header) ? public_key_text(&a, &header->signer) : ""))
        FAULT(s, "'%s' is not the capsule that its receipt names", path);
    tree_check(s->arena, &installed, s->meter, &s->audit->faults);
}

static void check_strays(struct survey *s, const struct name *name, const char *part,
                         const struct history *history) {
    const char *folder = installed_path(s->arena, name, part, NULL);
    string_vec words = { 0 };
    struct version version;
    struct err e;
    if (dir_list(s->arena, s->store->home_fd, folder, &words, &e) < 0 && e.code != ENOENT)
        FAULT(s, "%s", e.msg);
    VEC_FOR (word, &words)
        if (version_parse(*word, &version, &e) < 0 || !history_find(history, &version))
            FAULT(s, "'%s/%s' has no receipt", folder, *word);
}

static void check_name(struct survey *s, const struct name *name) {
    struct history history = { 0 };
    struct version current = { "" };
    struct err e;
    VEC_FOR (link, &s->links)
        if (text_equal(link->name, name->text))
            history_apply(s->arena, &history, link->receipt);
    if (installed_current(s->arena, s->store->home_fd, name, &current, &e) < 0)
        FAULT(s, "%s", e.msg);
    else if (!text_equal(current.text, history.current.text))
        FAULT(s, "'%s' leads to %s, but by the receipts to %s",
              installed_path(s->arena, name, "current", NULL), current.text[0] ? current.text : "nothing",
              history.current.text[0] ? history.current.text : "nothing");
    check_strays(s, name, "versions", &history);
    check_strays(s, name, "signed", &history);
    VEC_FOR (holding, &history.held)
        check_version(s, name, holding);
}

/* Only names that still have a folder are checked. Removing a folder also removes its receipts, which the
 * check of the chain has reported. */
static int check_names(struct survey *s, struct err *e) {
    name_vec names = { 0 };
    if (installed_names(s->arena, s->store->home_fd, &names, e) < 0)
        return -1;
    VEC_FOR (name, &names)
        if (is_wanted(s, name->text))
            check_name(s, name);
    return 0;
}

int audit_store(const struct store *store, struct audit *audit, struct meter *meter, struct err *e) {
    AUTO_JSON json_t *files = json_object();
    AUTO_JSON json_t *last = json_object();
    struct survey s = { store, store->arena, audit, meter, .files = files, .last = last };
    s.expected = audit->expected;
    if (s.expected && !strchr(s.expected, ':'))
        s.expected = arena_printf(s.arena, "blake3:%s", s.expected);
    if (check_chain(&s, e) < 0 || check_runs(&s, e) < 0)
        return -1;
    check_expected(&s);
    check_state(&s);
    return check_names(&s, e);
}
