/* Shares, as a running capsule receives them and as it offers them. */
#pragma once

#include "grants/grants.h"

#define SHARING_INTERFACE "org.ambit.sharing"

extern const struct varlink_interface sharing_interface;

MUST_USE int sharing_collect(struct grants *grants, struct err *e);
void sharing_mount(struct grants *grants); /* one that cannot be mounted is told of, and left out */

/* Records an offer that the monitor has checked, which sets its id, and shows it to its recipient. The error
 * is for the program. */
MUST_USE int sharing_offer(struct grants *grants, struct arena *a, const struct name *with,
                           struct share *share, struct err *e);

/* Ends the share, if this capsule offered one with that id. */
MUST_USE int sharing_revoke_own(const struct grants *grants, const char *id, struct err *e);

void sharing_withdraw_offers(struct grants *grants); /* those that last only as long as the run */
