/* What the user last agreed to for a name, consent/NAME.json, or for a folder, consent/@HASH.json. */
#pragma once

#include "capsule/key.h"
#include "policy/manifest.h"
#include "store/store.h"

/* Holds what stacks may change in their services' capsules. */
#define AGREEMENT_CHANGES "changes"

/* A signer, or nobody. */
struct author {
    bool is_signed;
    struct public_key key;
};

bool author_equal(const struct author *a, const struct author *b);
NEVER_NULL const char *author_text(struct arena *a, const struct author *author); /* for people */

struct agreement {
    const char *file;          /* from the home */
    const char *folder;        /* NULL for a name */
    const char *manifest_text; /* NULL if nothing is agreed */
    size_t manifest_len;
    struct author author;
    struct anchors anchors; /* what "~" and "$PWD" were then */

    /* These two are kept even when the agreement itself is dropped. */
    struct author pin; /* the signer that was installed under the name */
    rule_vec writable; /* every tree that some version could write, and so may have left links in */
    /* An update may change the rules about paths without the user being asked. Links and working directories
     * differ from run to run, so each run then compares the two versions again. `basis` is the text of the
     * last manifest that the user was asked about, and `basis_of` is the hash of the installed one. Both are
     * NULL if there was no such update. */
    const char *basis, *basis_of;
};

NEVER_NULL const char *agreement_file(struct arena *a, const struct name *name); /* from the home */

/* `folder` is a real path, or NULL to go by `name`. A missing file gives an empty agreement. */
MUST_USE int agreement_load(struct arena *a, const struct name *name, const char *folder,
                            struct agreement *out, struct err *e);

/* Appends every agreement that is on record. */
typedef VEC(struct agreement) agreement_vec;
MUST_USE int agreement_load_all(struct arena *a, agreement_vec *out, struct err *e);

/* Adds the trees that these rules write. Returns whether any was new. */
bool agreement_note_writable(struct arena *a, struct agreement *agreement, const rule_vec *rules);

MUST_USE int agreement_save(const struct store *store, const struct agreement *agreement,
                            const struct event *event, struct err *e);
