/* Reads a chain of run receipts back, and says what is wrong with it. */
#pragma once

#include "store/runs.h"

/* Returns the good receipts of `name`, oldest first, as an array for the caller to release. Appends a
 * sentence to `faults` for each that was edited, removed or moved and, if `with_logs`, for each such log.
 * Fails only if it cannot look. Needs only the store's arena, path and home_fd. */
MUST_USE json_t *runcheck_chain(const struct store *store, const char *name, bool with_logs,
                                string_vec *faults, struct err *e);

/* Returns the latest receipt, and fills `logs` with the copies that it describes, which are checked. The code
 * is ENOENT if the name has not run. */
MUST_USE json_t *runcheck_latest(const struct store *store, const char *name, struct buf logs[RUNS_STREAMS],
                                 struct err *e);
