/* Frees the space that nothing needs: cached capsule files, old versions, and what crashes left. */
#pragma once

#include "store/store.h"

enum swept_kind { SWEPT_VERSION, SWEPT_CACHE, SWEPT_LEFTOVER, SWEPT_RUNS, SWEPT_LOG };

/* How long the logs and run receipts of a name are kept after its last run, if the name is not installed. */
enum { SWEEP_IDLE_SECONDS = 30 * 24 * 60 * 60 };

struct swept {
    enum swept_kind kind;
    const char *path; /* from the home */
    uint64_t bytes;
    bool in_use; /* and so kept */
};
typedef VEC(struct swept) swept_vec;

/* Appends to `out`, in the store's arena, even if it then fails. */
MUST_USE int sweep_store(const struct store *store, swept_vec *out, struct err *e);
