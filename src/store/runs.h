/* The receipts of runs: one chain for each name, apart from the store's own and from its lock.
 *
 *   runs/NAME/SEQUENCE.json          the latest RUNS_KEPT receipts
 *   runs/NAME/head                   the number and hash of the last; also the chain's lock
 *   runs/NAME/logs/SEQUENCE.stdout   copies of output, and likewise .stderr
 *
 * A run writes its logs, its receipt and the head, in that order, and only then removes what is too old. So
 * a kill leaves at worst one file beyond the head, whole or torn. Nothing waits for the disk. */
#pragma once

#include "base/buf.h"
#include "store/store.h"

#define RUNS_FOLDER "runs"
#define RUNS_EVENT "run"
#define RUNS_MAX_BODY_BYTES (128 * KIB)
#define RUNS_MAX_LOG_BYTES MIB
enum { RUNS_KEPT = 1000, RUNS_LOGS_KEPT = 20, RUNS_STREAMS = 2 };
extern const char *const runs_streams[RUNS_STREAMS]; /* "stdout" and "stderr" */

struct signer;

struct run_link {
    json_int_t sequence; /* 0 before the first */
    char hash[72];
};

/* One chain, locked. Paths are from the home, and live in the arena. */
struct runs {
    struct arena *arena;
    int home_fd; /* borrowed */
    const char *name;
    int head_fd;
    struct run_link head;
    bool head_is_damaged; /* then `head` is zeroed */
};

#define RUNS_OF(a, home, name_text)                                                                          \
    { .arena = (a), .home_fd = (home), .name = (name_text), .head_fd = -1 }

/* Locks the chain and reads its head. Unless `to_write`, one with no head is an error with code ENOENT. */
MUST_USE int runs_lock(struct runs *runs, bool to_write, struct err *e);
void runs_done(struct runs *runs);
#define AUTO_RUNS CLEANUP(runs_done)

/* Links `body` to the chain, which is locked to write, and stores it with the logs that it describes.
 * *previous is the receipt that it follows. */
MUST_USE int runs_append(struct runs *runs, struct signer *key, json_t *body,
                         const struct buf logs[RUNS_STREAMS], struct run_link *previous, struct err *e);

/* Sets `sequence` and `previous_receipt`. */
void runs_link_body(json_t *body, const struct run_link *previous);

NEVER_NULL const char *runs_path(const struct runs *runs, json_int_t sequence);
NEVER_NULL const char *runs_log_path(const struct runs *runs, json_int_t sequence, size_t stream);

/* Appends the numbers of the receipts' files, lowest first. The folder need not exist. */
typedef VEC(json_int_t) sequence_vec;
MUST_USE int runs_list(const struct runs *runs, sequence_vec *out, struct err *e);

/* Appends the names that have a chain. */
MUST_USE int runs_names(const struct store *store, string_vec *out, struct err *e);
