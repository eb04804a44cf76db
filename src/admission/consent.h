/* Decides when a change of authority needs the user's consent, and which answers give it. */
#pragma once

#include "base/exit_status.h"
#include "compare/diff.h"
#include "store/agreement.h"
#include "store/settings.h"
#include "target/target.h"

/* What the user would be asked about a capsule, and whether it has to be asked. */
struct question {
    struct diff diff;
    bool signer_changed;
    bool is_needed;
    bool is_waived;   /* the installed version lets any expansion pass unconfirmed */
    const char *hash; /* that agrees to it; NULL means the target's permission hash */
};

/* What the user has said in advance, and how to ask about the rest. */
struct answers {
    bool yes;            /* agree to whatever is asked */
    string_vec accepted; /* agree to exactly the authorities with these hashes */
    bool is_for_several; /* the command may ask several questions, as for a stack, with a hash for each */
    bool new_signer;     /* accept another signer than the one that is pinned to the name */
    bool strict;         /* require a trusted signer, even if the operator's policy does not */

    /* Both must be set. `confirm` is called only after `show`, and returns whether the user agrees. */
    void (*show)(struct arena *a, const struct target *target, const struct question *question,
                 const char *hash);
    bool (*confirm)(const char *prompt);
};

/* Compares `target` with what came before it. `before` is NULL for the first time, and `previous` is its
 * author, or NULL if there is none to hold the target to. */
struct question consent_weigh(struct arena *a, const struct terms *terms, const struct manifest *before,
                              const struct author *previous, const struct target *target,
                              const struct diff_context *context);

/* The context for comparing manifests as `target` would run on this host, with the operator's denies added.
 */
struct diff_context consent_context(const struct terms *terms, const struct target *target,
                                    struct anchors anchors);

/* "blake3:HEX" of diff_permission_text(). The user gives this hash to agree to exactly one authority. */
NEVER_NULL const char *consent_permission_hash(struct arena *a, const struct manifest *manifest);

/* Whether the answers agree to this very version, even if it raises no question. */
bool consent_is_explicit(const struct answers *answers);

/* Decides whether the answers settle the question. If not, it has the question shown and, unless the user
 * gave a hash that does not suffice, has `prompt` asked, such as "Run?". Returns EXIT_SUCCESS, or
 * EXIT_CONFIRM having said why. */
MUST_USE int consent_obtain(struct arena *a, const struct answers *answers, const struct target *target,
                            const struct question *question, const char *prompt);
