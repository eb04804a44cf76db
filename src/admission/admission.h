/* The gate that a target passes before it is run or installed: the operator's policy, the trust in its
 * signer, the pin on its name, and the user's consent. */
#pragma once

#include "admission/consent.h"
#include "admission/workload.h"

#define FLAGS_ADMISSION FLAGS_ADMISSION_OF(false)
#define FLAGS_ADMISSION_OF(several)                                                                          \
    { .name = "yes", .letter = 'y', .help = "agree to the authority that it asks for" },                     \
        { .name = "accept",                                                                                  \
          .value = "HASH",                                                                                   \
          .repeats = (several),                                                                              \
          .help = "agree to exactly the authority with this hash" },                                         \
        { .name = "strict", .help = "require a trusted signer" }, {                                          \
        .name = "new-signer", .help = "accept another signer than the one pinned to the name"                \
    }

struct admission {
    const struct target *target;
    const struct target *installed; /* the version that it replaces, or NULL */
    enum { ADMIT_RUN, ADMIT_INSTALL, ADMIT_ROLLBACK, ADMIT_UPGRADE } purpose;
    const struct settings *settings;   /* if NULL, they are loaded */
    const struct agreement *agreement; /* likewise */
    struct workload *workload;         /* for a run or an upgrade; otherwise NULL. It is given its `basis` */

    /* Set by admission_check(). */
    struct diff_context context;
    bool was_asked, has_news; /* the latter if there is something to record */
    const char *basis; /* the last manifest that was asked about, if this one has other rules about paths */
    rule_vec writable; /* trees that it can write, and that are not on record */
};

/* Returns EXIT_SUCCESS, EXIT_CONFIRM having said why, or -1. It changes nothing, and takes no lock. */
MUST_USE int admission_check(const struct args *args, struct admission *admission, struct err *e);

/* Holds the table that a run is about to mount to the workload's basis, if it has one. */
MUST_USE int admission_check_table(struct arena *a, const struct workload *workload,
                                   const struct path_table *table, struct err *e);

/* Only the operator's policy and the trust in its signer. */
MUST_USE int admission_check_standing(struct arena *a, const struct settings *settings,
                                      const struct target *target, struct err *e);

/* Locks `store`, unless the caller has, if there is something to record. */
MUST_USE int admission_remember(const struct args *args, const struct admission *admission,
                                struct store *store, struct err *e);

/* Takes the store's lock. Returns 1 if there was an answer to forget. The pin stays. */
MUST_USE int admission_forget(struct arena *a, const struct name *name, struct err *e);

/* What is on record for the target's name, or its folder. */
MUST_USE int admission_load(struct arena *a, const struct target *target, struct agreement *out,
                            struct err *e);
