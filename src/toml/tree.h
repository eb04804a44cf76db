/* Building the tree. Private to this folder. */
#pragma once

#include "toml/toml.h"

struct toml_value *tree_find(const struct toml_value *table, struct toml_string key);

/* Appends a value for the caller to fill. In a table, `key` must be new; in an array it is empty. */
NEVER_NULL struct toml_value *tree_add(struct arena *a, struct toml_value *parent, struct toml_string key,
                                       struct toml_place place);
