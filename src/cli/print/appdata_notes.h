/* What commands tell the user about stored AppData. */
#pragma once

#include "store/appdata.h"

/* Such as "1.5 MiB at /data, /cache". */
NEVER_NULL const char *appdata_notes_summary(const struct appdata *data);

/* Says what AppData is kept under this name, except that of the owner whose id is `but`, which may be NULL.
 */
void appdata_notes_tell_kept(struct arena *a, const char *name, const char *but);
