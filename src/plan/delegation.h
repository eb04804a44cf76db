/* May one program give these rules to another? */
#pragma once

#include "paths/table.h"
#include "policy/manifest.h"

/* Fails with EACCES unless the allow rules of `given` are within both what `holder` can do and what the
 * receiver's own manifest has `declared`. What concerns only the receiver, such as its log, needs only the
 * latter. `given` is the receiver's manifest as it would run, with the denies of both. */
MUST_USE int delegation_check(struct arena *a, const struct manifest *holder, const rule_vec *declared,
                              const struct manifest *given, const struct path_setting *setting,
                              struct err *e);
