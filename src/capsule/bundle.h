/* `build --bundle-libs`: which of the host's libraries and loaders a payload needs. It reads ELF files and
 * runs nothing, so it is safe on a payload that is not trusted. */
#pragma once

#include "base/err.h"
#include "base/mem.h"

#define BUNDLE_LIBRARIES ".ambit/lib"  /* each library, under the name by which it is asked for */
#define BUNDLE_LOADERS ".ambit/loader" /* each loader, under its PT_INTERP path */

struct bundled {
    const char *path;   /* in the capsule */
    const char *source; /* on the host: absolute, and through no link */
    uint32_t permissions;
};

typedef VEC(struct bundled) bundled_vec;

/* `paths` are those being packed from `folder`, relative to it. Appends what must be added, which lives in
 * `a`. A library that a packed file finds in the payload through $ORIGIN is not added again. */
MUST_USE int bundle_find(struct arena *a, const char *folder, const string_vec *paths, bundled_vec *out,
                         struct err *e);
