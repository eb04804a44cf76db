#include "store/versions.h"

#include <errno.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"
#include "store/chain.h"
#include "store/history.h"
#include "store/receipt.h"

#define STAGED_TREE CHANGE_FOLDER "/tree"
#define STAGED_LINK CHANGE_FOLDER "/link"

/* A command that only looks at a version holds it for a moment, which is not worth failing for. */
enum { PATIENCE_MS = 250, PAUSE_MS = 10 };

/* Exclusive locks on versions' records. They keep programs from starting while their version is taken
 * away. */
typedef VEC(int) lock_vec;

static void locks_done(lock_vec *locks) {
    VEC_FOR (fd, locks)
        fd_drop(fd);
}
#define AUTO_LOCKS CLEANUP(locks_done)

static int lock_version(const struct store *store, const struct name *name, const struct version *version,
                        lock_vec *locks, struct err *e) {
    const char *path = installed_path(store->arena, name, "signed", version);
    int fd = fd_open(store->home_fd, path, O_RDONLY | O_NONBLOCK, 0, 0);
    if (fd < 0)
        return errno == ENOENT ? 0 : err_sys(e, "cannot open '%s'", path);
    VEC_PUSH(store->arena, locks, fd);
    for (int waited_ms = 0; flock(fd, LOCK_EX | LOCK_NB) < 0; waited_ms += PAUSE_MS) {
        if (errno != EWOULDBLOCK)
            return err_sys(e, "cannot lock '%s'", path);
        if (waited_ms >= PATIENCE_MS) {
            err_fill(e, EBUSY, "%s %s is running", name->text, version->text);
            return err_hint(e, "stop it, and try again");
        }
        usleep(PAUSE_MS * 1000);
    }
    return 0;
}

/* Returns true on any error but ENOENT, so that the rename which follows reports the error. */
static bool exists(const struct store *store, const char *path) {
    struct stat st;
    return fstatat(store->home_fd, path, &st, AT_SYMLINK_NOFOLLOW) == 0 || errno != ENOENT;
}

static void discard(struct change *change, const struct name *name, const char *part,
                    const struct version *version) {
    struct arena *a = change->store->arena;
    const char *path = installed_path(a, name, part, version);
    if (exists(change->store, path))
        change_move(change, path, arena_printf(a, CHANGE_FOLDER "/old-%s", part));
}

static int switch_current(struct change *change, const struct name *name, const struct version *version,
                          struct err *e) {
    const struct store *store = change->store;
    if (symlinkat(arena_printf(store->arena, "versions/%s", version->text), store->home_fd, STAGED_LINK) < 0)
        return err_sys(e, "cannot write to the store '%s'", store->path);
    change_switch(change, STAGED_LINK, installed_path(store->arena, name, "current", NULL));
    return 0;
}

/* Unpacks the capsule to STAGED_TREE, and sets *inode to that folder's. Writes the record to
 * installed_waiting_record(). */
static int stage(const struct store *store, const struct arrival *arrival, uint64_t *inode, struct err *e) {
    AUTO_ARENA struct arena scratch = { 0 };
    AUTO_FD int tree_fd = dir_ensure(store->home_fd, STAGED_TREE, 0755, e);
    struct stat st;
    if (tree_fd < 0)
        return -1;
    if (fchmod(tree_fd, 0755) < 0 || fstat(tree_fd, &st) < 0)
        return err_sys(e, "cannot write to the store '%s'", store->path);
    struct verify_options options = {
        .limits = arrival->limits,
        .unpack_to = &(struct destination){ tree_fd, .world_readable = true, .durable = true },
        .meter = arrival->meter,
        .expected = arrival->header,
    };
    const struct capsule *capsule = NULL;
    CLEANUP(signer_drop) struct signer *key = NULL;
    if (capsule_verify(&scratch, arrival->fd, &options, &capsule, e) < 0 ||
        receipt_key_open(&scratch, store->path, &key, e) < 0)
        return -1;
    *inode = st.st_ino;
    AUTO_FD int fd = fd_open(store->home_fd, installed_waiting_record(&scratch, *inode),
                             O_WRONLY | O_CREAT | O_EXCL, 0600, 0);
    if (fd < 0)
        return err_sys(e, "cannot write to the store '%s'", store->path);
    return installed_write_record(capsule, arrival->fd, key, fd, e);
}

int versions_add(const struct store *store, const struct arrival *arrival, const struct event *event,
                 struct err *e) {
    struct arena *a = store->arena;
    const struct name *name = event->name;
    const struct version *version = arrival->version;
    AUTO_LOCKS lock_vec locks = { 0 };
    AUTO_CHANGE struct change change = { 0 };
    struct version current = { "" };
    uint64_t inode = 0;
    if (installed_current(a, store->home_fd, name, &current, e) < 0 ||
        lock_version(store, name, version, &locks, e) < 0 || change_begin(store, &change, e) < 0 ||
        stage(store, arrival, &inode, e) < 0)
        return -1;
    const char *tree = installed_path(a, name, "versions", version);
    const char *record = installed_path(a, name, "signed", version);
    if (text_equal(current.text, version->text)) { /* the link stays, and must never dangle */
        change_exchange(&change, STAGED_TREE, tree, inode);
        change_move(&change, installed_waiting_record(a, inode), record);
        return chain_commit(&change, event, e);
    }
    discard(&change, name, "versions", version);
    discard(&change, name, "signed", version);
    change_move(&change, STAGED_TREE, tree);
    change_move(&change, installed_waiting_record(a, inode), record);
    return switch_current(&change, name, version, e) < 0 ? -1 : chain_commit(&change, event, e);
}

int versions_select(const struct store *store, const struct version *version, const struct event *event,
                    struct err *e) {
    AUTO_CHANGE struct change change = { 0 };
    if (change_begin(store, &change, e) < 0 || switch_current(&change, event->name, version, e) < 0)
        return -1;
    return chain_commit(&change, event, e);
}

/* In this function and in versions_uninstall(), the first move is the switch (see change.h). If the files are
 * gone already, the first move is that of the receipt. */
int versions_remove(const struct store *store, const struct name *name, const struct version *version,
                    struct err *e) {
    AUTO_LOCKS lock_vec locks = { 0 };
    AUTO_CHANGE struct change change = { 0 };
    if (lock_version(store, name, version, &locks, e) < 0 || change_begin(store, &change, e) < 0)
        return -1;
    discard(&change, name, "versions", version);
    discard(&change, name, "signed", version);
    AUTO_JSON json_t *body = json_pack("{ss}", "version", version->text);
    return chain_commit(&change, &(struct event){ "remove", name, body }, e);
}

/* Uninstalling is the remedy for damage, so any trace of an installation will do. */
static bool has_trace(const struct store *store, const struct name *name) {
    struct history history;
    struct err unreadable;
    return exists(store, installed_path(store->arena, name, "current", NULL)) ||
           (history_load(store, name, &history, &unreadable) == 0 && history.current.text[0]);
}

int versions_uninstall(const struct store *store, const struct name *name, struct err *e) {
    AUTO_LOCKS lock_vec locks = { 0 };
    AUTO_CHANGE struct change change = { 0 };
    version_vec versions = { 0 };
    if (installed_versions(store->arena, store->home_fd, name, &versions, e) < 0)
        return -1;
    if (versions.len == 0 && !has_trace(store, name))
        return installed_missing(name, e);
    struct version current;
    bool known = installed_current(store->arena, store->home_fd, name, &current, e) > 0;
    AUTO_JSON json_t *body = json_pack("{ss? s[]}", "version", known ? current.text : NULL, "versions");
    VEC_FOR (version, &versions) {
        if (lock_version(store, name, version, &locks, e) < 0)
            return -1;
        json_array_append_new(json_object_get(body, "versions"), json_text(version->text));
    }
    if (change_begin(store, &change, e) < 0)
        return -1;
    discard(&change, name, "current", NULL);
    discard(&change, name, "versions", NULL);
    discard(&change, name, "signed", NULL);
    return chain_commit(&change, &(struct event){ "uninstall", name, body }, e);
}
