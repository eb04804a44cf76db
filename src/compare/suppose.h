/* Makes tables that are to be compared, not run. A comparison may not know the home, the working directory,
 * the payload or AppData. It then supposes each to be a folder apart from all others, in which every name
 * exists and none is a link. */
#pragma once

#include "paths/reach.h"
#include "policy/manifest.h"
#include "policy/severity.h"

/* No manifest can name these. */
#define SUPPOSED "/\1"
#define SUPPOSED_HOME SUPPOSED "home"
#define SUPPOSED_PWD SUPPOSED "pwd"

/* With no resolver in `setting`, the whole host is supposed, so the table shows what the rules' text alone
 * says. The table borrows the manifest's rules.
 *
 * A run refuses a rule whose links are misleading (paths/links.c). To err on the side of asking, such a rule
 * counts in full in a new version, and grants nothing if the table `is_baseline`.
 *
 * An update may move a manifest's only AppData area and keep the data. So if `area` is not NULL and the
 * manifest has exactly one area, that area counts as the same object as the one at the place `area`. */
struct path_table suppose_table(struct arena *a, const struct manifest *manifest,
                                const struct path_setting *setting, bool is_baseline, const char *area);

/* A resolver that supposes everything, except that /bin, /sbin and the /lib folders are links if they are
 * links on `host`. */
const struct path_resolver *suppose_text_host(struct arena *a, const struct path_resolver *host);

/* The place of the manifest's AppData area, or NULL unless it has exactly one. */
const char *suppose_sole_area(const struct manifest *manifest);

/* What a ceiling permits `manifest`, as baselines. False if the budget is spent. */
enum { SUPPOSE_CEILING_PARTS = 2 };
MUST_USE bool suppose_ceiling(struct arena *a, const struct authority *ceiling,
                              const struct manifest *manifest, const struct path_setting *setting,
                              struct reach out[SUPPOSE_CEILING_PARTS]);

/* A point of a reach, as a rule would name it. Its text is NULL if no rule could. */
struct path_target suppose_target(struct arena *a, const char *point);

/* The severity that the row's rule would have if it named only `part`. */
enum severity suppose_severity(struct arena *a, const struct path_row *row, struct path_gain part,
                               const struct anchors *anchors);
