/* The gate that a target passes before it is run or installed: the operator's policy, the trust in its
 * signer, the pin on its name, and the user's consent. */
#pragma once

#include "admission/basis.h"
#include "admission/consent.h"
#include "admission/workload.h"

struct admission {
    const struct target *target;
    const struct target *installed; /* the version that it replaces, or NULL */
    enum { ADMIT_RUN, ADMIT_INSTALL, ADMIT_ROLLBACK, ADMIT_UPGRADE } purpose;
    const struct settings *settings;   /* if NULL, they are loaded */
    const struct agreement *agreement; /* likewise */
    struct workload *workload;         /* for a run or an upgrade; otherwise NULL. It is given its `basis` */
    const char *expected_hash;         /* the hash that the capsule must have, or NULL */
    const char *expected_signer;       /* the fingerprint that its signer must have, or NULL */

    /* Set by admission_check(). */
    struct diff_context context;
    bool was_asked;
    bool has_news;     /* admission_remember() has something to record */
    const char *basis; /* see basis.h; NULL if there is none */
    rule_vec writable; /* trees that it can write, and that are not on record */
};

/* Returns EXIT_SUCCESS, EXIT_CONFIRM having said why, or -1. It changes nothing, and takes no lock. */
MUST_USE int admission_check(struct arena *a, const struct answers *answers, struct admission *admission,
                             struct err *e);

/* The same for one capsule that is exported. `export` takes a list of hashes, for the sake of stacks, and a
 * list is checked only if there is a question. Here the capsule's hash must be in it even if there is none.
 */
MUST_USE int admission_check_export(struct arena *a, const struct answers *answers,
                                    struct admission *admission, struct err *e);

/* Checks only the operator's policy and the trust in the target's signer, and asks nobody. */
MUST_USE int admission_check_standing(struct arena *a, const struct settings *settings,
                                      const struct target *target, struct err *e);

/* Records the outcome of a check that succeeded. If there is something to record, it locks `store`, unless
 * the caller has. */
MUST_USE int admission_remember(struct arena *a, const struct admission *admission, struct store *store,
                                struct err *e);

/* Forgets what the user agreed to for `name`, but keeps its pinned signer. It takes the store's lock. Returns
 * 1 if there was an answer to forget. */
MUST_USE int admission_forget(struct arena *a, const struct name *name, struct err *e);
