/* What the receipts of one name say that the store holds. */
#pragma once

#include "store/store.h"

struct holding {
    struct version version;
    const char *bundle_hash, *signer_key; /* the key is "" if unsigned */
};

/* Empty when zeroed. A version is "" if there is none. */
struct history {
    VEC(struct holding) held;
    struct version current;
    struct version previous; /* the last other one to have been current */
};

/* Takes the next receipt into account. Borrows nothing. */
void history_apply(struct arena *a, struct history *history, const json_t *receipt);

const struct holding *history_find(const struct history *history, const struct version *version);

/* The receipts in one folder (see chain.h), oldest first, as an array for the caller to release. Fails if one
 * is not signed by the store, or does not follow from the one before. */
MUST_USE json_t *history_receipts(const struct store *store, const struct name *name, struct err *e);

MUST_USE int history_load(const struct store *store, const struct name *name, struct history *out,
                          struct err *e);
