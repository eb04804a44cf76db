#include "store/sweep.h"

#include <errno.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"
#include "store/change.h"
#include "store/history.h"
#include "store/receipt.h"
#include "store/versions.h"

static int evict_remains(const struct store *store, const char *path, struct err *e) {
    AUTO_FD int folder = fd_open(store->home_fd, path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0, 0);
    string_vec names = { 0 };
    if (folder < 0) /* gone, or no folder and so no entry */
        return unlinkat(store->home_fd, path, 0) == 0;
    if (faccessat(folder, "manifest", F_OK, 0) == 0)
        return 0;
    if (dir_list(store->arena, folder, ".", &names, e) < 0)
        return e->code == ENOENT ? 0 : -1;
    VEC_FOR (name, &names)
        if (dir_remove(folder, *name, e) < 0)
            return -1;
    return unlinkat(store->home_fd, path, AT_REMOVEDIR) == 0;
}

/* Follows the protocol in cache.h. Returns 1 if it removed `path`, and 0 if that is in use. */
static int evict(const struct store *store, const char *path, struct err *e) {
    bool is_staging = text_ends_with(path, ".new");
    const char *lock = is_staging ? path : arena_printf(store->arena, "%s/manifest", path);
    AUTO_FD int fd = fd_open(store->home_fd, lock, O_RDONLY | O_NONBLOCK, 0, 0);
    struct stat held;
    struct stat named;
    if (fd < 0 && errno != ENOENT && errno != ENOTDIR)
        return err_sys(e, "cannot open '%s'", lock);
    if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) < 0)
        return errno == EWOULDBLOCK ? 0 : err_sys(e, "cannot lock '%s'", lock);
    if (is_staging && (fd < 0 || fstat(fd, &held) < 0 || fstatat(store->home_fd, path, &named, 0) < 0 ||
                       held.st_ino != named.st_ino))
        return 0; /* it has just become an entry */
    /* With no manifest there is nothing to lock, and a run may be about to put a whole entry under that name.
     */
    if (fd < 0)
        return evict_remains(store, path, e);
    const char *aside = "cache/evicted";
    if (renameat(store->home_fd, path, store->home_fd, aside) < 0)
        return errno == ENOENT ? 0 : err_sys(e, "cannot remove '%s'", path);
    return dir_remove(store->home_fd, aside, e) < 0 ? -1 : 1;
}

static int remove_leftover(const struct store *store, const char *path, swept_vec *out, struct err *e) {
    uint64_t bytes = store_usage(store, path);
    if (dir_remove(store->home_fd, path, e) < 0)
        return -1;
    if (bytes)
        VEC_PUSH(store->arena, out, (struct swept){ SWEPT_LEFTOVER, path, bytes, false });
    return 0;
}

static int sweep_cache(const struct store *store, swept_vec *out, struct err *e) {
    string_vec names = { 0 };
    if (remove_leftover(store, "cache/evicted", out, e) < 0)
        return -1;
    if (dir_list(store->arena, store->home_fd, "cache", &names, e) < 0)
        return e->code == ENOENT ? 0 : -1;
    VEC_FOR (name, &names) {
        const char *path = arena_printf(store->arena, "cache/%s", *name);
        uint64_t bytes = store_usage(store, path);
        int removed = evict(store, path, e);
        if (removed < 0)
            return -1;
        VEC_PUSH(store->arena, out, (struct swept){ SWEPT_CACHE, path, bytes, !removed });
    }
    return 0;
}

/* Keys are made without the lock, so a draft is known to be useless only once there is a key. */
static int sweep_key_drafts(const struct store *store, swept_vec *out, struct err *e) {
    string_vec names = { 0 };
    if (faccessat(store->home_fd, RECEIPT_KEY_FOLDER, F_OK, 0) < 0)
        return 0;
    if (dir_list(store->arena, store->home_fd, ".", &names, e) < 0)
        return -1;
    VEC_FOR (name, &names)
        if (text_after(*name, RECEIPT_KEY_DRAFT) && remove_leftover(store, *name, out, e) < 0)
            return -1;
    return 0;
}

static int sweep_name(const struct store *store, const struct name *name, swept_vec *out, struct err *e) {
    struct arena *a = store->arena;
    struct history history;
    struct version current = { "" };
    version_vec versions = { 0 };
    if (installed_versions(a, store->home_fd, name, &versions, e) < 0)
        return -1;
    if (versions.len == 0)
        return 0;
    if (history_load(store, name, &history, e) < 0 ||
        installed_current(a, store->home_fd, name, &current, e) < 0)
        return -1;
    VEC_FOR (version, &versions) {
        if (text_equal(version->text, current.text) || text_equal(version->text, history.current.text) ||
            text_equal(version->text, history.previous.text))
            continue;
        const char *path = installed_path(a, name, "versions", version);
        uint64_t bytes =
            store_usage(store, path) + store_usage(store, installed_path(a, name, "signed", version));
        bool kept = versions_remove(store, name, version, e) < 0;
        if (kept && e->code != EBUSY)
            return -1;
        VEC_PUSH(a, out, (struct swept){ SWEPT_VERSION, path, bytes, kept });
    }
    return 0;
}

/* Versions come last: on a full disk, the rest makes room for their receipts. */
int sweep_store(const struct store *store, swept_vec *out, struct err *e) {
    name_vec names = { 0 };
    if (store->recovered_bytes)
        VEC_PUSH(store->arena, out,
                 (struct swept){ SWEPT_LEFTOVER, CHANGE_FOLDER, store->recovered_bytes, false });
    if (sweep_cache(store, out, e) < 0 || sweep_key_drafts(store, out, e) < 0 ||
        installed_names(store->arena, store->home_fd, &names, e) < 0)
        return -1;
    VEC_FOR (name, &names)
        if (sweep_name(store, name, out, e) < 0)
            return -1;
    return 0;
}
