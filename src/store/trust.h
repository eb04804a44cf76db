/* The signers that the operator trusts or has revoked: one file for each key, trust/HEX.json. */
#pragma once

#include "capsule/key.h"
#include "store/store.h"

struct trust {
    struct public_key key;
    bool is_known, is_revoked;
    bool for_all;
    string_vec names; /* unless `for_all` */
};

typedef VEC(struct trust) trust_vec;

/* A key with no file is not an error: it is not known. */
MUST_USE int trust_load(struct arena *a, const struct public_key *key, struct trust *out, struct err *e);
MUST_USE int trust_load_all(struct arena *a, trust_vec *out, struct err *e);

/* Removes the key's file unless it `is_known`. `action` goes in the receipt. */
MUST_USE int trust_save(const struct store *store, const struct trust *trust, const char *action,
                        struct err *e);

/* `name` is NULL for a package that has none. */
bool trust_covers(const struct trust *trust, const struct name *name);

/* {"key", "fingerprint", "revoked", "for"}; "for" is null for every name. */
json_t *trust_json(struct arena *a, const struct trust *trust);
