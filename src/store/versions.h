/* Adding, choosing and removing installed versions. Each call is one change, with one receipt. None asks for
 * consent. A call that would disturb a running version fails with code EBUSY. */
#pragma once

#include "store/installed.h"
#include "store/store.h"

struct arrival {
    int fd;                            /* the capsule file; borrowed */
    const struct pkgar_header *header; /* what was agreed to: the file must still have it */
    const struct version *version;
    const struct capsule_limits *limits;
    struct meter *meter;
};

/* Verifies the capsule while unpacking it, in place of any of that version, and makes it current. */
MUST_USE int versions_add(const struct store *store, const struct arrival *arrival, const struct event *event,
                          struct err *e);

/* Makes a version that is there already current. */
MUST_USE int versions_select(const struct store *store, const struct version *version,
                             const struct event *event, struct err *e);

/* Removes a version that is not current. */
MUST_USE int versions_remove(const struct store *store, const struct name *name,
                             const struct version *version, struct err *e);

/* Removes every version. The receipts stay. The code is ENOENT if the name is not installed. */
MUST_USE int versions_uninstall(const struct store *store, const struct name *name, struct err *e);
