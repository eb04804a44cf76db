/* The files, links and empty folders of a capsule, and the rules that their paths and sizes obey. The packer
 * and the verifier share them, so that one never writes what the other refuses. */
#pragma once

#include <sys/stat.h>

#include "capsule/digest.h"
#include "capsule/finding.h"

struct capsule_limits {
    uint64_t manifest_bytes, entries, file_bytes, unpacked_bytes, path_components;
};
extern const struct capsule_limits capsule_default_limits;

struct entry {
    const char *path;
    struct digest hash;    /* of the content; a link's content is its target */
    uint64_t size;         /* of the content */
    uint64_t offset;       /* of the stored bytes, from the start of the data */
    uint64_t stored_bytes; /* differs from `size` when compressed */
    uint32_t mode;         /* S_IFREG, S_IFLNK or S_IFDIR, and permissions */
    uint32_t row;          /* its place in the table, in which a folder has none */
    bool faulty;           /* already reported, and not to be read */
};

typedef VEC(struct entry) entry_vec;

/* Like strcmp, but depth first: what lies beneath a name directly follows it. */
int listing_order(const char *a, const char *b);
void listing_sort(entry_vec *entries);

/* Of a sorted listing. Reports bad paths, clashes and whatever passes a limit. */
void listing_check(const entry_vec *entries, const struct capsule_limits *limits, struct findings *findings);

/* In a sorted listing: the entry at `path`, or NULL. */
struct entry *listing_find(const entry_vec *entries, const char *path);

/* In a sorted listing: is `path` an empty folder, or does anything lie beneath it? */
bool listing_has_folder(const entry_vec *entries, const char *path);

/* In a sorted listing: how many bytes of an entry's path name folders that an earlier entry is in, with the
 * last slash. Each slash after those ends a folder that is new. */
size_t listing_known_prefix(const entry_vec *entries, const struct entry *entry);
