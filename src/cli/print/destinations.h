/* Where a manifest's secrets go, in plain words. */
#pragma once

#include "base/buf.h"
#include "base/json.h"
#include "policy/authority.h"

/* A "Secrets:" heading and a line for each use, between `before` and `after`. Nothing if there is no use. */
void destinations_print(struct buf *out, const struct authority *authority, const char *before,
                        const char *after);

/* [{"name", "use": "read" or "send", "rule", "methods", "url", "header", "warnings"}] */
json_t *destinations_json(const struct authority *authority);
