/* The body of a run's receipt. */
#pragma once

#include "base/json.h"
#include "record/events.h"
#include "record/outcome.h"

/* `hash` is the package's, or NULL for a bare command. `code` is the status that a shell will see. The result
 * is the caller's to release, and is bounded in size whatever the program did. */
json_t *receipt_body_make(const struct manifest *manifest, const char *hash, const struct events *events,
                          const struct outcome *outcome, int code);
