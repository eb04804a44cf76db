#include "store/runs.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/text.h"
#include "store/receipt.h"

#define SEQUENCE "%012" JSON_INTEGER_FORMAT
enum { SEQUENCE_DIGITS = 12, LOCK_PATIENCE_MS = 10000, LOCK_PAUSE_MS = 2 };

const char *const runs_streams[RUNS_STREAMS] = { "stdout", "stderr" };

static const char *path_of(const struct runs *runs, const char *rest) {
    return arena_printf(runs->arena, RUNS_FOLDER "/%s/%s", runs->name, rest);
}

const char *runs_path(const struct runs *runs, json_int_t sequence) {
    return path_of(runs, arena_printf(runs->arena, SEQUENCE ".json", sequence));
}

const char *runs_log_path(const struct runs *runs, json_int_t sequence, size_t stream) {
    return path_of(runs, arena_printf(runs->arena, "logs/" SEQUENCE ".%s", sequence, runs_streams[stream]));
}

/* The number that `text` starts with, or 0. */
static json_int_t sequence_of(const char *text) {
    return strspn(text, "0123456789") == SEQUENCE_DIGITS ? strtoll(text, NULL, 10) : 0;
}

int runs_list(const struct runs *runs, sequence_vec *out, struct err *e) {
    string_vec files = { 0 };
    if (dir_list(runs->arena, runs->home_fd, path_of(runs, "."), &files, e) < 0)
        return e->code == ENOENT ? 0 : -1;
    VEC_FOR (file, &files)
        if (sequence_of(*file) && text_equal(*file + SEQUENCE_DIGITS, ".json"))
            VEC_PUSH(runs->arena, out, sequence_of(*file));
    return 0;
}

int runs_names(const struct store *store, string_vec *out, struct err *e) {
    string_vec words = { 0 };
    struct name name;
    if (dir_list(store->arena, store->home_fd, RUNS_FOLDER, &words, e) < 0)
        return e->code == ENOENT ? 0 : -1;
    VEC_FOR (word, &words)
        if (name_parse(*word, &name, e) == 0)
            VEC_PUSH(store->arena, out, *word);
    return 0;
}

static int open_head(const struct runs *runs, bool to_write, struct err *e) {
    const char *path = path_of(runs, "head");
    int fd = fd_open(runs->home_fd, path, (to_write ? O_RDWR : O_RDONLY) | O_NONBLOCK, 0, RESOLVE_STRICT);
    if (fd < 0 && errno == ENOENT && to_write) {
        AUTO_FD int folder = dir_ensure(runs->home_fd, path_of(runs, "."), 0700, e);
        if (folder < 0)
            return -1;
        fd = fd_open(folder, "head", O_RDWR | O_CREAT, 0600, RESOLVE_STRICT);
    }
    return fd < 0 ? err_sys(e, "cannot open '%s'", path) : fd;
}

/* The wait is limited, because the process that holds the lock may have been stopped, and this run must end
 * all the same. */
static int await_lock(const struct runs *runs, int kind, struct err *e) {
    for (int waited_ms = 0; flock(runs->head_fd, kind | LOCK_NB) < 0; waited_ms += LOCK_PAUSE_MS) {
        if (errno != EWOULDBLOCK)
            return err_sys(e, "cannot lock '%s'", path_of(runs, "head"));
        if (waited_ms >= LOCK_PATIENCE_MS)
            return err_code(e, EBUSY, "another process keeps '%s' locked", path_of(runs, "head"));
        poll(NULL, 0, LOCK_PAUSE_MS);
    }
    return 0;
}

static void read_head(struct runs *runs) {
    char text[SEQUENCE_DIGITS + 1 + sizeof runs->head.hash + 1] = "";
    ssize_t len = pread(runs->head_fd, text, sizeof text - 1, 0);
    runs->head = (struct run_link){ .sequence = len == sizeof text - 1 ? sequence_of(text) : 0 };
    runs->head_is_damaged = len != 0 && !runs->head.sequence;
    if (runs->head.sequence)
        memcpy(runs->head.hash, text + SEQUENCE_DIGITS + 1, sizeof runs->head.hash - 1);
    if (runs->head.sequence &&
        strspn(runs->head.hash, "blake3:0123456789cdf") != sizeof runs->head.hash - 1) {
        runs->head = (struct run_link){ 0 };
        runs->head_is_damaged = true;
    }
}

int runs_lock(struct runs *runs, bool to_write, struct err *e) {
    for (struct stat st = { 0 }; st.st_nlink == 0;) { /* gc may have removed the chain meanwhile */
        fd_drop(&runs->head_fd);
        runs->head_fd = open_head(runs, to_write, e);
        if (runs->head_fd < 0 || await_lock(runs, to_write ? LOCK_EX : LOCK_SH, e) < 0)
            return -1;
        if (fstat(runs->head_fd, &st) < 0)
            return err_sys(e, "cannot examine '%s'", path_of(runs, "head"));
    }
    read_head(runs);
    return 0;
}

void runs_done(struct runs *runs) {
    fd_drop(&runs->head_fd);
}

static void move_head(struct runs *runs, json_int_t sequence, const char *hash) {
    runs->head.sequence = sequence;
    (void)snprintf(runs->head.hash, sizeof runs->head.hash, "%s", hash);
}

/* After a kill or a power cut: takes the last whole receipt beyond the head, and removes torn ones. */
static int catch_up(struct runs *runs, const struct public_key *key, struct err *e) {
    sequence_vec found = { 0 };
    if (runs_list(runs, &found, e) < 0)
        return -1;
    while (found.len > 0 && found.items[found.len - 1] > runs->head.sequence) {
        json_int_t sequence = found.items[--found.len];
        const char *path = runs_path(runs, sequence);
        AUTO_JSON json_t *receipt = receipt_read(key, runs->home_fd, path, e);
        if (receipt) {
            move_head(runs, sequence, receipt_text(receipt, "body_hash"));
            break;
        }
        if (e->code != EBADMSG)
            return -1;
        /* A crash can tear only the receipt just after the head. A bad receipt further on may be evidence of
         * tampering, so it stays for `audit` to report. */
        if (sequence != runs->head.sequence + 1) {
            move_head(runs, sequence, "");
            break;
        }
        if (dir_remove(runs->home_fd, path, e) < 0)
            return -1;
    }
    return 0;
}

static int write_file(const struct runs *runs, const char *path, const struct buf *text, struct err *e) {
    AUTO_FD int fd = fd_open(runs->home_fd, path, O_WRONLY | O_CREAT | O_TRUNC, 0600, RESOLVE_STRICT);
    if (fd < 0)
        return err_sys(e, "cannot create '%s'", path);
    if (fd_write_all(fd, text->data, text->len, e) == 0)
        return 0;
    unlinkat(runs->home_fd, path, 0);
    return err_wrap(e, "'%s'", path);
}

/* Returns how many there are. */
static int write_logs(const struct runs *runs, const json_t *body, const struct buf logs[RUNS_STREAMS],
                      struct err *e) {
    int count = 0;
    for (size_t i = 0; i < RUNS_STREAMS; i++) {
        if (!json_object_get(body, runs_streams[i]))
            continue;
        AUTO_FD int folder = dir_ensure(runs->home_fd, path_of(runs, "logs"), 0700, e);
        if (folder < 0 || write_file(runs, runs_log_path(runs, runs->head.sequence + 1, i), &logs[i], e) < 0)
            return -1;
        count++;
    }
    return count;
}

static int prune_logs(const struct runs *runs, struct err *e) {
    string_vec files = { 0 };
    if (dir_list(runs->arena, runs->home_fd, path_of(runs, "logs"), &files, e) < 0)
        return -1;
    VEC_FOR (file, &files)
        if (sequence_of(*file) <= runs->head.sequence - RUNS_LOGS_KEPT)
            unlinkat(runs->home_fd, path_of(runs, arena_printf(runs->arena, "logs/%s", *file)), 0);
    return 0;
}

/* Removes the receipt that has just become too old, and any older ones that a killed run did not get to
 * remove. */
static void prune_receipts(const struct runs *runs) {
    json_int_t old = runs->head.sequence - RUNS_KEPT;
    while (old > 0 && unlinkat(runs->home_fd, runs_path(runs, old), 0) == 0)
        old--;
}

void runs_link_body(json_t *body, const struct run_link *previous) {
    json_object_set_new(body, "sequence", json_integer(previous->sequence + 1));
    json_object_set_new(body, "previous_receipt", json_text(previous->hash[0] ? previous->hash : NULL));
}

int runs_append(struct runs *runs, struct signer *key, json_t *body, const struct buf logs[RUNS_STREAMS],
                struct run_link *previous, struct err *e) {
    bool is_behind = runs->head.sequence == 0 ||
                     faccessat(runs->home_fd, runs_path(runs, runs->head.sequence + 1), F_OK, 0) == 0;
    if (is_behind && catch_up(runs, signer_public_key(key), e) < 0)
        return -1;
    const struct run_link before = runs->head;
    runs_link_body(body, &before);
    AUTO_BUF struct buf text = { 0 };
    int log_count = write_logs(runs, body, logs, e);
    if (log_count < 0 || receipt_make(key, RUNS_EVENT, body, &text, e) < 0 ||
        write_file(runs, runs_path(runs, before.sequence + 1), &text, e) < 0)
        return -1;
    move_head(runs, before.sequence + 1, receipt_body_hash(runs->arena, body));
    const char *head = arena_printf(runs->arena, SEQUENCE " %s\n", runs->head.sequence, runs->head.hash);
    if (fd_write_all(runs->head_fd, head, strlen(head), e) < 0)
        return err_wrap(e, "'%s'", path_of(runs, "head"));
    *previous = before;
    prune_receipts(runs);
    return log_count > 0 ? prune_logs(runs, e) : 0;
}
