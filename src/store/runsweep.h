/* Bounds the run receipts as a whole: each chain is bounded, but any folder can bring a new name. */
#pragma once

#include "store/sweep.h"

/* Removes the chains of names that are not installed and have not run for 30 days. Appends them to `out`. */
MUST_USE int runsweep_store(const struct store *store, swept_vec *out, struct err *e);
