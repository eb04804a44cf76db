/* The store under its lock. Every change goes through here and leaves a receipt. Reading needs no lock: each
 * change shows all at once, by one rename. */
#pragma once

#include "base/json.h"
#include "policy/value.h"

struct store {
    struct arena *arena;
    const char *path; /* the home, with no links in it */
    int home_fd, lock_fd;
    uint64_t recovered_bytes; /* what an interrupted change had left, when the lock was taken */
};

#define STORE_NONE                                                                                           \
    { .home_fd = -1, .lock_fd = -1 }

/* Waits for the lock, then finishes or undoes a change that was interrupted. Not re-entrant. `out` starts as
 * STORE_NONE; call store_done() on it even after a failure. */
MUST_USE int store_lock(struct arena *a, struct store *out, struct err *e);

/* Unlocks. May be called twice. */
void store_done(struct store *store);
#define AUTO_STORE CLEANUP(store_done)

/* Roughly the disk space that `path` from the home takes, with all beneath it. */
uint64_t store_usage(const struct store *store, const char *path);

/* What a receipt says. All is borrowed. The store adds these members to a copy of the body: event, name,
 * time, sequence, previous_receipt, previous_store_receipt, previous_store_file and, for a state file,
 * state_file. */
struct event {
    const char *kind;        /* such as "trust"; install, rollback, uninstall and remove are taken */
    const struct name *name; /* the capsule that it is about, or NULL */
    json_t *body;            /* an object, or NULL */
};

/* Replaces the small file at `path` from the home (mode 0600; folders are made as needed), or removes it if
 * `bytes` is NULL, and appends the receipt. Both happen or neither does. `audit` checks the file against that
 * receipt. Writing what the file holds already is no change, and leaves no receipt. */
MUST_USE int store_put(const struct store *store, const char *path, const char *bytes, size_t len,
                       const struct event *event, struct err *e);
