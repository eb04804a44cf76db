/* Checks the chain of receipts, and that the store holds what they say. */
#pragma once

#include "capsule/meter.h"
#include "store/store.h"

struct audit {
    const struct name *name; /* whose files to check; NULL for all. The whole chain is checked either way. */
    const char *expected;    /* a receipt's hash that must be in the chain, or NULL */

    const char *head;                       /* of the name, else of the store; NULL if there is no receipt */
    size_t receipts, versions, state_files; /* how many were checked */
    size_t runs;                            /* and how many run receipts */
    const char *run_head; /* the name's latest run receipt; NULL if it has none, or there is no name */
    string_vec faults;    /* a sentence each, with paths from the home */
};

/* Damage goes to `faults`. It fails only if it cannot look. Strings live in the store's arena. */
MUST_USE int audit_store(const struct store *store, struct audit *audit, struct meter *meter, struct err *e);
