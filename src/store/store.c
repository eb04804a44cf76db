#include "store/store.h"

#include <errno.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "capsule/digest.h"
#include "capsule/keyfile.h"
#include "store/chain.h"
#include "store/home.h"

static uint64_t usage(int dir_fd, const char *name) {
    struct stat st;
    if (fstatat(dir_fd, name, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return 0;
    uint64_t bytes = (uint64_t)st.st_blocks * S_BLKSIZE;
    if (!S_ISDIR(st.st_mode))
        return st.st_nlink > 1 ? bytes / st.st_nlink : bytes;
    AUTO_FD int fd = fd_open(dir_fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW, 0, 0);
    AUTO_ARENA struct arena a = { 0 };
    string_vec names = { 0 };
    struct err unreadable;
    if (fd < 0 || dir_list(&a, fd, ".", &names, &unreadable) < 0)
        return bytes;
    VEC_FOR (child, &names)
        bytes += usage(fd, *child);
    return bytes;
}

uint64_t store_usage(const struct store *store, const char *path) {
    return usage(store->home_fd, path);
}

int store_lock(struct arena *a, struct store *out, struct err *e) {
    out->arena = a;
    out->home_fd = home_open(a, &out->path, e);
    if (out->home_fd < 0)
        return -1;
    out->lock_fd = fd_open(out->home_fd, "lock", O_RDWR | O_CREAT, 0600, RESOLVE_STRICT);
    if (out->lock_fd < 0)
        return err_sys(e, "cannot lock the store '%s'", out->path);
    if (flock(out->lock_fd, LOCK_EX | LOCK_NB) < 0) {
        if (errno == EWOULDBLOCK && isatty(STDERR_FILENO))
            err_say("waiting for another command to finish with the store");
        if (TEMP_FAILURE_RETRY(flock(out->lock_fd, LOCK_EX)) < 0)
            return err_sys(e, "cannot lock the store '%s'", out->path);
    }
    out->recovered_bytes = store_usage(out, CHANGE_FOLDER);
    return change_recover(out, e) < 0 ? err_wrap(e, "while settling an interrupted change") : 0;
}

void store_done(struct store *store) {
    fd_drop(&store->lock_fd);
    fd_drop(&store->home_fd);
}

static bool holds(const struct store *store, const char *path, const char *bytes, size_t len) {
    /* The file may hold a secret, so the buffer must not move. This is the most room that fd_read_all() asks
     * for. */
    AUTO_SECRET struct buf text = keyfile_secret_new(2 * len + 4 * KIB);
    struct err unreadable;
    return fd_read_file(store->home_fd, path, len, &text, &unreadable) == 0 && text.len == len &&
           memcmp(buf_text(&text), bytes, len) == 0;
}

int store_put(const struct store *store, const char *path, const char *bytes, size_t len,
              const struct event *event, struct err *e) {
    if (bytes && holds(store, path, bytes, len))
        return 0;
    AUTO_CHANGE struct change change = { 0 };
    if (change_begin(store, &change, e) < 0 || change_write(&change, CHANGE_FOLDER "/new", bytes, len, e) < 0)
        return -1;
    if (bytes)
        change_switch(&change, CHANGE_FOLDER "/new", path);
    else if (faccessat(store->home_fd, path, F_OK, AT_SYMLINK_NOFOLLOW) == 0 || errno != ENOENT)
        change_switch(&change, path, CHANGE_FOLDER "/old");
    else /* it is gone already, so only the receipt is new */
        change_switch(&change, CHANGE_FOLDER "/new", CHANGE_FOLDER "/old");

    AUTO_JSON json_t *body = event->body ? json_copy(event->body) : json_object();
    json_object_set_new(body, "state_file",
                        json_pack("{so ss?}", "path", json_text(path), "hash",
                                  bytes ? digest_text_of(store->arena, bytes, len) : NULL));
    return chain_commit(&change, &(struct event){ event->kind, event->name, body }, e);
}
