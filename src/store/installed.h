/* Reading installed versions, with or without the store's lock. In the home, capsules/NAME holds:
 *
 *   versions/VERSION/   the payload, world-readable
 *   signed/VERSION      its record: the capsule's header, table and index, then a signed trailer
 *   current             a link to versions/VERSION
 *
 * Whoever uses a version holds a shared flock on its record, and whoever removes it an exclusive one. */
#pragma once

#include "capsule/capsule.h"

struct installed {
    struct pkgar_header header; /* its signature, if any, is good */
    struct manifest manifest;   /* the one that the header covers */
    const char *manifest_text;
    size_t manifest_len;
    const char *tree; /* a real absolute path */
    int record_fd;    /* locked */
};

#define INSTALLED_NONE                                                                                       \
    { .record_fd = -1 }
void installed_done(struct installed *installed);
#define AUTO_INSTALLED CLEANUP(installed_done)

/* From the home. `part` is "versions", "signed" or "current"; `version` may be NULL. */
NEVER_NULL const char *installed_path(struct arena *a, const struct name *name, const char *part,
                                      const struct version *version);

/* During an install, a version's record stays at this path until its tree, which has this inode, is in
 * place. */
NEVER_NULL const char *installed_waiting_record(struct arena *a, uint64_t inode);

/* Appends the names that have a folder, installed or not. */
typedef VEC(struct name) name_vec;
MUST_USE int installed_names(struct arena *a, int home_fd, name_vec *out, struct err *e);

/* Appends the versions that have a tree or a record, lowest first. */
typedef VEC(struct version) version_vec;
MUST_USE int installed_versions(struct arena *a, int home_fd, const struct name *name, version_vec *out,
                                struct err *e);

/* The names that are installed. It is for hints, so it neither makes a store nor complains about one. */
typedef VEC(struct installed_name {
    struct name name;
    struct version current;
}) installed_name_vec;
installed_name_vec installed_peek(struct arena *a);

/* If `word` looks like a misspelling of an installed name, sets the hint of `e` to suggest that name. Returns
 * whether it did. */
bool installed_suggest(const char *word, struct err *e);

/* Fills `e`, with code ENOENT, to say that the name is not installed. */
void installed_fill_missing(const struct name *name, struct err *e);
#define installed_missing(name, e) (installed_fill_missing(name, e), err_failed())

/* Returns 1, or 0 if the name is not installed. */
MUST_USE int installed_current(struct arena *a, int home_fd, const struct name *name, struct version *out,
                               struct err *e);

/* Opens that version, or the current one for NULL, at a cost that does not depend on its size. Returns 1, or
 * 0 if there is none. Creates nothing. Strings live in `a`. */
MUST_USE int installed_open(struct arena *a, const struct name *name, const struct version *version,
                            struct installed *out, struct err *e);

/* The signed listing. Sizes are 0 if the capsule was compressed. */
MUST_USE int installed_entries(struct arena *a, const struct installed *installed, entry_vec *out,
                               struct err *e);

/* Writes the record of `capsule`, which was verified from `capsule_fd`, to the empty file `fd`. */
MUST_USE int installed_write_record(const struct capsule *capsule, int capsule_fd, struct signer *store_key,
                                    int fd, struct err *e);
