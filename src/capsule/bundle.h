/* `build --bundle-libs`: which of the host's libraries and loaders a payload needs. It reads ELF files and
 * runs nothing, so it is safe on a payload that is not trusted. */
#pragma once

#include "capsule/payload.h"

#define BUNDLE_LIBRARIES ".ambit/lib"  /* each library, under the name by which it is asked for */
#define BUNDLE_LOADERS ".ambit/loader" /* each loader, under its PT_INTERP path */

/* Adds them to `payload`, which was scanned from `folder`. A library that a packed file finds in the payload
 * through $ORIGIN is not added again. The new items live in `a`. */
MUST_USE int bundle_add(struct arena *a, const char *folder, struct payload *payload, struct err *e);
