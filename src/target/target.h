/* What a TARGET on the command line names: a capsule file, a folder with a manifest, or an installed name. */
#pragma once

#include "store/installed.h"
#include "store/owner.h"
#include "target/origin.h"

enum target_kind { TARGET_CAPSULE, TARGET_FOLDER, TARGET_INSTALLED };

struct target {
    enum target_kind kind;
    struct manifest manifest;
    const char *manifest_text; /* the bytes that `manifest` was parsed from */
    size_t manifest_len;
    const char *payload; /* the real absolute path of the tree; NULL for a capsule without TARGET_UNPACK */
    bool is_signed;      /* validly, by `signer`; whether to trust that key is the caller's question */
    struct public_key signer;
    struct pkgar_header header;    /* zeroed for a folder */
    entry_vec files;               /* only of an installed capsule opened with TARGET_FILES */
    const char *hash;              /* "blake3:HEX" of the table, or of a folder's manifest */
    const struct capsule *capsule; /* set only for a capsule opened without TARGET_UNPACK */
    bool is_locked;                /* `lock_fd`, which is close-on-exec, keeps `payload` in place */
    int lock_fd;
    struct origin origin; /* of a foreign package, which becomes an unsigned capsule */
    const char *folder;   /* the real path of a folder, foreign or not, which is its identity; else NULL */
};

enum {
    TARGET_UNPACK = 1,
    TARGET_FOREIGN = 2, /* without TARGET_UNPACK: also take a pkgar package, and leave `manifest` zeroed */
    TARGET_FILES = 4,
};

/* A capsule is verified. A path to an ambit.toml means its folder. Cocoon's and zerok's packages and
 * folders are converted, which is said on stderr. Everything in *out lives in `a`.
 * A bare word that is an installed name means that capsule, whatever the working directory holds.
 * If `limits` is NULL, the operator's are loaded. */
MUST_USE int target_open(struct arena *a, const char *word, unsigned flags,
                         const struct capsule_limits *limits, struct target *out, struct err *e);

/* Opens that installed version, or the current one for NULL. The version stays locked against removal only
 * with TARGET_UNPACK. Returns 1, or 0 if there is none. */
MUST_USE int target_open_installed(struct arena *a, const struct name *name, const struct version *version,
                                   unsigned flags, struct target *out, struct err *e);

/* Fills *out from a version that is open already. `installed` stays the caller's. */
void target_describe_installed(struct arena *a, const struct installed *installed, struct target *out);

/* For the commands that take nothing but a capsule file. Returns a descriptor, and reads nothing. */
MUST_USE int target_open_file(struct arena *a, const char *path, struct err *e);

/* A capsule file whose signature and manifest are checked, but not yet its other files. It has no payload. */
MUST_USE int target_preview(struct arena *a, int fd, const struct capsule_limits *limits, struct target *out,
                            struct err *e);

struct author target_author(const struct target *target);

/* Whose secrets, AppData and logs a target gets. */
struct owner target_owner(const struct target *target);

/* Accepts a zeroed target. */
void target_done(struct target *target);
#define AUTO_TARGET CLEANUP(target_done)

/* Whether a file of this name may be a pkgar package without a manifest. */
bool target_may_be_foreign(const char *path);
