/* An owner's AppData as a whole: copying it out, replacing it and removing it. A backup is a tar archive with
 * one folder for each area, named for its place: "data" for /data, and "var%2Fcache" for /var/cache. */
#pragma once

#include "store/appdata.h"

/* Fills the empty file `fd`. */
MUST_USE int backup_write(const struct appdata *data, int fd, struct err *e);

/* Checks the archive's headers, and appends the places of its areas. */
MUST_USE int backup_survey(struct arena *a, int fd, string_vec *places, struct err *e);

/* `data` must be open with APPDATA_ALONE. These two take the store's lock themselves. Each happens whole,
 * with a receipt, or not at all. Afterwards `data` is only fit for appdata_done(). `places` come from
 * backup_survey(). */
MUST_USE int backup_restore(struct appdata *data, const struct owner *owner, int fd, const string_vec *places,
                            struct err *e);
MUST_USE int backup_discard(struct appdata *data, struct err *e);

/* For the files of this module. Fills each of `areas`, a folder in `folder`, with what is for that place. */
MUST_USE int backup_unpack(int fd, const string_vec *places, const string_vec *areas, int folder,
                           struct err *e);
