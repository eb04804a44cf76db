/* When a change of authority needs the user's consent, and how that is asked for. */
#pragma once

#include "cli/command.h"
#include "compare/diff.h"
#include "store/agreement.h"
#include "store/settings.h"
#include "target/target.h"

struct question {
    struct diff diff;
    bool signer_changed;
    bool is_needed;
    bool is_waived;   /* the installed version lets any expansion pass unconfirmed */
    const char *hash; /* for --accept; NULL for that of the target's manifest */
};

/* Compares `target` with what came before it. `before` is NULL for the first time, and `previous` is its
 * author, or NULL if there is none to hold the target to. */
struct question consent_weigh(struct arena *a, const struct terms *terms, const struct manifest *before,
                              const struct author *previous, const struct target *target,
                              const struct diff_context *context);

/* Where `target` would run on this host, under the operator's denies. */
struct diff_context consent_context(const struct terms *terms, const struct target *target,
                                    struct anchors anchors);

/* Takes --yes or --accept, or else shows the question and asks `verb` on the terminal. Returns EXIT_SUCCESS,
 * or EXIT_CONFIRM having said why. */
MUST_USE int consent_obtain(const struct args *args, const struct target *target,
                            const struct question *question, const char *verb);
