/* Making and ending shares, for the operator's commands and for a capsule that offers one. */
#pragma once

#include "store/shares.h"

/* Sets `with`, `with_text` and `owner_id` from a name: the capsule that is installed under it, or else the
 * only one that is running under it. */
MUST_USE int handout_address(struct arena *a, const struct name *name, struct share *share, struct err *e);

/* Records it, which sets its id, and shows it to every run of its recipient. If one cannot show it, it is
 * revoked again. One that does not answer is told of. */
MUST_USE int handout_grant(struct arena *a, struct share *share, struct err *e);

/* Ends it, and all that were made from it. */
MUST_USE int handout_revoke(struct arena *a, const char *id, struct err *e);
