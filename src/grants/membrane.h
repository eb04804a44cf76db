/* The supervisor's side of ambit-membrane: one for each share, and each AppData with a quota. */
#pragma once

#include "grants/grants.h"
#include "helper_control/membrane_protocol.h"

/* Says what is missing, if this user cannot use FUSE. */
MUST_USE int membrane_check_host(struct err *e);

/* Serves holding->host, which is `st`, at holding->guest. Of `order`, only the terms are read; `fds` are the
 * ones that they call for, and are borrowed. When a share's membrane ends, its holding is released. Any other
 * mount stays, and fails every call. */
MUST_USE int membrane_mount(struct grants *grants, struct holding *holding, const struct stat *st,
                            struct membrane_order order, const int *fds, struct err *e);

bool membrane_has_ended(const struct membrane *membrane);
void membrane_free(struct membrane *membrane); /* accepts NULL */
