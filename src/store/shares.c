/* The shares of a store. */
#include "store/shares.h"

#include <errno.h>
#include <sodium.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/loop.h"
#include "base/path.h"
#include "base/text.h"
#include "store/home.h"

enum { ID_BYTES = 6, PATIENCE_MS = 10000 };

static const char *file_of(struct arena *a, const struct share *share) {
    return arena_printf(a, SHARES_FOLDER "/%s.%s.json", share->owner_id, share->id);
}

int share_open(struct arena *a, const struct share *share) {
    struct err e;
    AUTO_FD int home = home_open(a, NULL, &e);
    return home < 0 ? -1 : fd_open_regular(home, file_of(a, share), RESOLVE_STRICT, &e);
}

/* Most stores have no shares, and a run pays one system call to learn that. */
int shares_list(struct arena *a, const struct owner *recipient, share_vec *out, struct err *e) {
    const char *path = NULL;
    string_vec names = { 0 };
    if (home_path(a, &path, e) < 0 || access(path_join(a, path, SHARES_FOLDER), F_OK) < 0)
        return 0;
    AUTO_FD int home = home_open(a, NULL, e);
    if (home < 0 || dir_list(a, home, SHARES_FOLDER, &names, e) < 0)
        return -1;
    const char *start = recipient ? arena_printf(a, "%s.", owner_id(a, recipient)) : "";
    VEC_FOR (name, &names) {
        struct share share;
        struct err damage;
        const char *file = arena_printf(a, SHARES_FOLDER "/%s", *name);
        AUTO_FD int fd = text_after(*name, start) ? fd_open_regular(home, file, RESOLVE_STRICT, &damage) : -1;
        if (fd >= 0 && share_read(a, fd, &share, &damage) == 0 && text_equal(file, file_of(a, &share)))
            VEC_PUSH(a, out, share);
        else if (fd >= 0)
            err_say("'%s' in the store is no share's record, and is passed over", file);
    }
    return 0;
}

static struct share *find(const share_vec *shares, const char *id) {
    VEC_FOR (share, shares)
        if (share->owner_id && text_equal(share->id, id))
            return share;
    return NULL;
}

struct ending {
    struct store store;
    share_vec all, ended;
    VEC(int) leases;    /* of those that have ended */
    struct err trouble; /* the first, if there was any */
};

static void ending_done(struct ending *ending) {
    store_done(&ending->store);
    VEC_FOR (lease, &ending->leases)
        fd_drop(lease);
}

/* Ends a share. Shares that were made from it end first, so that a crash leaves no share without its parent.
 * A program with a writable share can fill the disk, so a share ends even if its receipt cannot be
 * written. */
static void end(struct ending *ending, struct share *share, const char *reason) {
    struct arena *a = ending->store.arena;
    const struct share copy = *share;
    struct err e;
    share->owner_id = NULL;
    VEC_FOR (child, &ending->all)
        if (child->owner_id && child->parent && text_equal(child->parent, copy.id))
            end(ending, child, "parent");
    VEC_PUSH(a, &ending->ended, copy);
    VEC_PUSH(a, &ending->leases, share_open(a, &copy));
    AUTO_JSON json_t *body = json_pack("{ss ss ss ss}", "id", copy.id, "capsule", copy.with.text, "label",
                                       copy.label.text, "reason", reason);
    if (store_put(&ending->store, file_of(a, &copy), NULL, 0,
                  &(struct event){ .kind = "revoke", .body = body }, &e) == 0)
        return;
    bool is_gone = unlinkat(ending->store.home_fd, file_of(a, &copy), 0) == 0;
    err_fill_context(
        &e, is_gone ? "the share %s has ended, but without a receipt" : "cannot end the share %s", copy.id);
    if (!is_gone || !*ending->trouble.msg)
        ending->trouble = e;
}

static int begin(struct arena *a, struct ending *ending, struct err *e) {
    if (store_lock(a, &ending->store, e) < 0 || shares_list(a, NULL, &ending->all, e) < 0)
        return -1;
    VEC_FOR (share, &ending->all)
        if (share->owner_id && !share_is_live(share))
            end(ending, share, "ended");
    return 0;
}

/* Waits until the membranes of the ended shares have unlocked their records. A file system that hangs can
 * keep a membrane busy for ever, so the wait is limited. */
static int await_release(const struct ending *ending, struct err *e) {
    uint64_t deadline = loop_now_ms() + PATIENCE_MS;
    for (size_t i = 0; i < ending->leases.len; i++) {
        const struct share *share = &ending->ended.items[i];
        while (ending->leases.items[i] >= 0 && flock(ending->leases.items[i], LOCK_EX | LOCK_NB) < 0) {
            if (loop_now_ms() > deadline) {
                err_fill(e, ETIMEDOUT, "the membrane that serves the share %s has not ended", share->id);
                return err_hint(e, "it starts nothing new; end the runs of %s to be sure", share->with.text);
            }
            nanosleep(&(struct timespec){ .tv_nsec = 200000 }, NULL);
        }
    }
    return 0;
}

static int limit_to_parent(const share_vec *all, struct share *share, struct err *e) {
    const struct share *parent = find(all, share->parent);
    if (!parent || !path_within(share->path, parent->path) || (share->is_writable && !parent->is_writable))
        return err_set(e, "the share that it is part of has ended");
    if (parent->expires_s && (!share->expires_s || share->expires_s > parent->expires_s))
        share->expires_s = parent->expires_s;
    share->source = parent->source;
    return 0;
}

static int check_room(const share_vec *all, const struct share *share, struct err *e) {
    size_t count = 0;
    VEC_FOR (other, all) {
        if (!other->owner_id || !text_equal(other->owner_id, share->owner_id))
            continue;
        if (text_equal(other->label.text, share->label.text)) {
            err_fill(e, EEXIST, "%s has a share called '%s' already", share->with.text, share->label.text);
            return err_hint(e, "choose another label, or run 'ambit revoke %s'", other->id);
        }
        count++;
    }
    if (count < SHARES_MOST_EACH)
        return 0;
    err_fill(e, E2BIG, "%s has the limit of %d shares", share->with.text, SHARES_MOST_EACH);
    return err_hint(e, "revoke one, or share a folder that holds several");
}

int shares_add(struct arena *a, struct share *share, struct err *e) {
    CLEANUP(ending_done) struct ending ending = { .store = STORE_NONE };
    uint8_t random[ID_BYTES];
    if (begin(a, &ending, e) < 0 || (share->parent && limit_to_parent(&ending.all, share, e) < 0) ||
        check_room(&ending.all, share, e) < 0)
        return -1;
    if (getentropy(random, sizeof random) < 0)
        return err_sys(e, "cannot make an id");
    share->id = sodium_bin2hex(arena_alloc(a, 2 * ID_BYTES + 1, 1), 2 * ID_BYTES + 1, random, sizeof random);
    AUTO_JSON json_t *record = share_json(share);
    AUTO_FREE char *text = record ? json_dumps(record, JSON_COMPACT) : NULL;
    if (!text)
        return err_set(e, "'%s' cannot be shared: its path is not UTF-8", share->path);
    AUTO_JSON json_t *body =
        json_pack("{ss ss sO}", "id", share->id, "capsule", share->with.text, "share", record);
    return store_put(&ending.store, file_of(a, share), text, strlen(text),
                     &(struct event){ .kind = "share", .body = body }, e);
}

int shares_revoke(struct arena *a, const char *id, share_vec *ended, struct err *e) {
    CLEANUP(ending_done) struct ending ending = { .store = STORE_NONE };
    if (begin(a, &ending, e) < 0)
        return -1;
    struct share *share = find(&ending.all, id);
    if (!share) {
        err_fill(e, ENOENT, "there is no share '%s'", id);
        return err_hint(e, "it may have expired; 'ambit shares' lists those that stand");
    }
    end(&ending, share, "revoked");
    store_done(&ending.store);
    *ended = ending.ended;
    if (await_release(&ending, e) < 0)
        return -1;
    *e = ending.trouble;
    return *e->msg ? -1 : 0;
}
