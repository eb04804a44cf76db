/* Finds whose AppData a word on the command line means. The capsule may be gone while its data is kept, so
 * the word need not be a TARGET. */
#pragma once

#include "store/appdata.h"

enum { DATA_OWNER_SHORT_ID = 12 }; /* the digits of an id that `appdata list` shows */

/* An owner that has AppData, or could have. */
struct data_owner {
    const char *id;
    struct owner owner; /* zeroed if the word was not a TARGET, and only the stored data matched it */
};

/* `word` is a TARGET; or else the start of an id, or the name or path of one owner that has data. */
MUST_USE int data_owner_find(struct arena *a, const char *word, struct data_owner *out, struct err *e);

/* Whether the owner in the data's record has this `value` for `member`, which is "capsule" or "folder". */
bool data_owner_has(const struct appdata *data, const char *member, const char *value);
