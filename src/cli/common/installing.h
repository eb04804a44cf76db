/* What `install` and `rollback` share. */
#pragma once

#include "admission/update.h"
#include "cli/args/args.h"

/* Repeats `attempt` while it returns UPDATE_AGAIN. */
MUST_USE int installing_retry(const struct args *args, int (*attempt)(const struct args *, struct err *),
                              struct err *e);

/* Records the consent, under the lock that update_admit() took, and says what is current now. `outcome` is a
 * word such as "installed". */
MUST_USE int installing_finish(const struct args *args, const struct admission *admission,
                               struct store *store, const char *outcome, struct err *e);
