/* The rules for going from one version of a capsule to another, by `install`, `rollback` or `upgrade`. */
#pragma once

#include "admission/admission.h"
#include "store/store.h"

enum { UPDATE_AGAIN = -2 };

/* What the user permits beyond a step to a higher version. */
struct update_options {
    bool allow_downgrade; /* it still fails if the current version forbids going back */
    bool replace;         /* for an install: take the place of another capsule that has the same version */
};

/* Reads that version, or the current one for NULL, without keeping it in use. *out is NULL if there is none.
 */
MUST_USE int update_look(struct arena *a, const struct name *name, const struct version *version,
                         const struct target **out, struct err *e);

/* Whether both have the same header, signature included, or both are NULL. */
bool update_is_same(const struct target *a, const struct target *b);

/* Fails if `installed` does not let an earlier version follow it. */
MUST_USE int update_may_go_back(const struct target *installed, struct err *e);

/* Fails if installing the target is a downgrade, or replaces a different capsule of the same version, and
 * `options` do not permit that. Sets *is_present if this very capsule is in the store and need not be
 * unpacked. */
MUST_USE int update_check_install(struct arena *a, const struct admission *admission,
                                  struct update_options options, bool *is_present, struct err *e);

/* Fails if `next` has another name than the capsule that a service runs, or is a downgrade that is not
 * permitted. */
MUST_USE int update_check_upgrade(const struct target *running, const struct manifest *next,
                                  struct update_options options, struct err *e);

/* Passes admission, and then locks the store. The lock is not held while the user is asked, so another
 * command may have changed the current version by then. The answer is then out of date, and the caller must
 * start again. Returns UPDATE_AGAIN for that, and otherwise EXIT_SUCCESS, EXIT_CONFIRM or -1. */
MUST_USE int update_admit(struct arena *a, const struct answers *answers, struct admission *admission,
                          struct store *store, struct err *e);

/* The body of the receipt, for the caller to release. */
json_t *update_receipt_body(const struct store *store, const struct admission *admission);
