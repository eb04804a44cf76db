/* Where a converted package came from, and what became of each of its keys. */
#pragma once

#include "base/buf.h"
#include "base/json.h"
#include "capsule/conversion.h"

#define ORIGIN_PATH ".ambit/origin.json"

struct origin_note {
    const char *key, *outcome, *text;
};

struct origin {
    enum import_format format; /* IMPORT_NONE if nothing was converted */
    const char *hash;          /* NULL for a folder */
    bool is_signed;  /* has a valid signature in its own format; this never counts as an Ambit signature */
    bool is_checked; /* the signer is the one that the user named */
    struct public_key signer;
    VEC(struct origin_note) notes;
};

/* The text is not trusted. The notes live in `a`. */
MUST_USE int origin_read_notes(struct arena *a, const char *text, size_t len, struct origin *origin,
                               struct err *e);

json_t *origin_json(struct arena *a, const struct origin *origin); /* null if nothing was converted */

/* The content of ORIGIN_PATH. */
NEVER_NULL const char *origin_record(struct arena *a, const struct origin *origin);

/* Such as "a Cocoon bundle, unsigned". */
NEVER_NULL const char *origin_summary(struct arena *a, const struct origin *origin);

void origin_print(struct arena *a, const struct origin *origin, struct buf *out);

/* Tells stderr of the signature, and of what is not granted. */
void origin_say(struct arena *a, const char *path, const struct origin *origin);
