/* May one program give these rules to another? */
#pragma once

#include "paths/reach.h"
#include "policy/manifest.h"

/* The paths that the receiver may reach. */
struct delegation {
    const struct manifest *given;
    struct reach held, declared;
};

/* Fails with EACCES unless the allow rules of `given` are within both what `holder` can do and what the
 * receiver's own manifest has `declared`. What concerns only the receiver, such as its log, needs only the
 * latter. `given` is the receiver's manifest as it would run, with the denies of both. */
MUST_USE int delegation_check(struct arena *a, const struct manifest *holder, const rule_vec *declared,
                              const struct manifest *given, const struct path_setting *setting,
                              struct delegation *out, struct err *e);

/* The same again for the table that is about to be mounted. The giver is running, and may have changed a link
 * or a name since that check. */
MUST_USE int delegation_check_table(struct arena *a, const struct delegation *delegation,
                                    const struct path_table *table, struct err *e);
