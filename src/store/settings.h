/* The operator's policy: policy.toml in the home. Its top-level keys hold for everything, and a
 * [capsule.NAME] table adds to them. Any capsule can give itself any name, so what such a table relaxes
 * applies only to an update from the signer that was agreed to before. */
#pragma once

#include "capsule/listing.h"
#include "policy/manifest.h"
#include "policy/severity.h"

#define SETTINGS_FILE "policy.toml"

enum requirement { REQUIRE_NOTHING, REQUIRE_SIGNED, REQUIRE_TRUSTED };

struct terms {
    rule_vec deny;
    struct authority ceiling;
    enum severity confirm_first, confirm_update; /* the lowest severity that needs consent */
    enum requirement require;
    bool allow_unconfirmed; /* a manifest's confirm_expansion = false counts */
    struct resources resources;
};

struct settings {
    struct terms general;
    VEC(struct named_terms {
        struct name name;
        struct terms terms; /* with the general ones merged in */
    })
    named;
    struct capsule_limits limits;
    uint64_t rule_limit;
};

/* Gives the defaults if there is no file. One that cannot be read or understood is an error. */
MUST_USE int settings_load(struct arena *a, struct settings *out, struct err *e);

/* The same, for a caller that only verifies. */
MUST_USE int settings_load_limits(struct arena *a, struct capsule_limits *out, struct err *e);

/* `name` may be NULL. */
NEVER_NULL const struct terms *settings_for(const struct settings *settings, const struct name *name);

/* Adds the denies to a manifest, and lowers its resources. */
void terms_impose(struct arena *a, const struct terms *terms, struct manifest *manifest);
