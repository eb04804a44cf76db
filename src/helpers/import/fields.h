/* Shorthand for the schemas of foreign manifests. */
#pragma once

#include "toml/schema.h"

#define FIELDS(...)                                                                                          \
    .fields = (const struct schema_field[]) {                                                                \
        __VA_ARGS__, {                                                                                       \
            0                                                                                                \
        }                                                                                                    \
    }
#define KEY(name, type)                                                                                      \
    { name, .kind = SCHEMA_##type }
#define NEEDED(name)                                                                                         \
    { name, SCHEMA_STRING, .required = true }
