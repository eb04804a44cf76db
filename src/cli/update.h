/* What `install` and `rollback` share: going from the current version of a name to another. The user is asked
 * without the store's lock, so another command may come first. The attempt then starts again. */
#pragma once

#include "admission/admission.h"
#include "store/store.h"

enum { UPDATE_AGAIN = -2 };

/* Repeats `attempt` while it returns UPDATE_AGAIN. */
MUST_USE int update_run(const struct args *args, int (*attempt)(const struct args *, struct err *),
                        struct err *e);

/* Reads that version, or the current one for NULL, without keeping it in use. *out is NULL if there is none.
 */
MUST_USE int update_look(struct arena *a, const struct name *name, const struct version *version,
                         const struct target **out, struct err *e);

/* Whether both have the same header, signature included, or both are NULL. */
bool update_is_same(const struct target *a, const struct target *b);

/* Fails if `installed` does not let an earlier version follow it. */
MUST_USE int update_may_go_back(const struct target *installed, struct err *e);

/* Fails if `next` is a downgrade, unless --allow-downgrade is given and `installed` allows it. */
MUST_USE int update_check_order(const struct args *args, const struct target *installed,
                                const struct manifest *next, struct err *e);

/* Passes admission and locks the store. Returns EXIT_SUCCESS, EXIT_CONFIRM, UPDATE_AGAIN or -1. */
MUST_USE int update_admit(const struct args *args, struct admission *admission, struct store *store,
                          struct err *e);

/* The body of the receipt, for the caller to release. */
json_t *update_receipt_body(const struct store *store, const struct admission *admission);

/* Under the same lock, remembers the answer, and says what is current now. `outcome` is such as "installed".
 */
MUST_USE int update_finish(const struct args *args, const struct admission *admission, struct store *store,
                           const char *outcome, struct err *e);
