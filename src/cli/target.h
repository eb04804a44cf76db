/* What a TARGET on the command line names: a capsule file, or a folder with a manifest. */
#pragma once

#include "capsule/capsule.h"

enum target_kind { TARGET_CAPSULE, TARGET_FOLDER, TARGET_INSTALLED };

struct target {
    enum target_kind kind;
    struct manifest manifest;
    const char *manifest_text; /* the bytes that `manifest` was parsed from */
    size_t manifest_len;
    const char *payload; /* the real absolute path of the tree; NULL for a capsule without TARGET_UNPACK */
    bool is_signed;      /* rightly, by `signer`; whether to trust that key is the caller's question */
    struct public_key signer;
    const char *hash;              /* "blake3:HEX" of the table, or of a folder's manifest */
    const struct capsule *capsule; /* set only for a capsule opened without TARGET_UNPACK */
    bool is_locked;                /* `lock_fd`, which is close-on-exec, keeps `payload` in the cache */
    int lock_fd;
};

enum {
    TARGET_UNPACK = 1,
    TARGET_FOREIGN = 2, /* without TARGET_UNPACK: also take a pkgar package, and leave `manifest` zeroed */
};

/* A capsule is verified. A path to an ambit.toml means its folder. Everything in *out lives in `a`.
 * `limits` is NULL for the defaults. */
MUST_USE int target_open(struct arena *a, const char *word, unsigned flags,
                         const struct capsule_limits *limits, struct target *out, struct err *e);

/* Accepts a zeroed target. */
void target_done(struct target *target);
#define AUTO_TARGET CLEANUP(target_done)

/* Whether a file of this name may be a pkgar package without a manifest. */
bool target_may_be_foreign(const char *path);
