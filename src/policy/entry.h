/* The [entry] table of a manifest: what runs, and where. Only manifest.c needs this. */
#pragma once

#include "policy/manifest.h"
#include "toml/schema.h"

extern const struct schema_field entry_fields[];

/* Fills manifest->entry from a table that has passed schema_check(). */
MUST_USE int entry_read(struct arena *a, const struct toml_value *table, struct manifest *manifest,
                        struct err *e);
