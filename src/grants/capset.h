/* The CapSet: a list of each capability that the rules grant. Listing one gives nothing: it says where to
 * find what the program has. */
#pragma once

#include "plan/plan.h"

/* Returns a memfd that holds the list as JSON. */
MUST_USE int capset_make(const struct plan *plan, struct err *e);
