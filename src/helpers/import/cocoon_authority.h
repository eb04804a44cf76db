/* The tables of a Cocoon.toml that grant or forbid something. */
#pragma once

#include "helpers/import/draft.h"

struct cocoon {
    struct draft *draft;
    const struct toml_value *top; /* has passed its schema */
    const char *root;             /* where the payload appears, as a normal path */
};

/* Fills the draft's rules. Fails if something that the manifest forbids would be possible. */
MUST_USE int cocoon_read_authority(const struct cocoon *c, struct err *e);

/* A [[permission]], or another key that amounts to one. */
struct permission {
    const char *key; /* for notes */
    const char *scheme, *target;
    unsigned actions; /* enum action; 0 for those that Ambit has no word for */
};

void cocoon_allow(const struct cocoon *c, struct permission p);
MUST_USE int cocoon_deny(const struct cocoon *c, const struct permission *p, struct err *e);
void cocoon_preopen(const struct cocoon *c, const struct toml_value *preopen, struct permission p);

/* What becomes of a scheme that Ambit has no rules for. */
enum presence {
    PRESENCE_UNKNOWN,
    PRESENCE_ALWAYS, /* every sandbox can read it */
    PRESENCE_PARTLY, /* every sandbox has something like it */
    PRESENCE_NEVER,
};
enum presence cocoon_presence(const char *scheme);

/* An array that may be absent, as one that may be empty. */
static inline const struct toml_value *cocoon_array(const struct toml_value *table, const char *key) {
    static const struct toml_value empty = { .type = TOML_ARRAY };
    const struct toml_value *array = toml_get(table, key);
    return array ? array : &empty;
}
