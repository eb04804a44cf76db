/* Small files in the home, read without the store's lock. */
#pragma once

#include "base/buf.h"
#include "store/store.h"

/* Returns 1, or 0 if there is no such file. *path is set to its full path, for messages. */
MUST_USE int state_read(struct arena *a, const char *name, struct buf *out, const char **path, struct err *e);

/* The same for a JSON object, which the caller releases. */
MUST_USE int state_read_json(struct arena *a, const char *name, json_t **out, struct err *e);

/* Takes `object`. With NULL, removes the file. */
MUST_USE int state_put_json(const struct store *store, const char *name, json_t *object,
                            const struct event *event, struct err *e);

/* Fails as if the file `name` had been found to be damaged. */
MUST_USE int state_damaged(const char *name, struct err *e);
