/* Tables that are made to be compared, not run. What is not known is supposed: a home, a working directory,
 * a payload or AppData is then a folder apart from all others, in which every name exists and none is a link.
 */
#pragma once

#include "paths/reach.h"
#include "policy/manifest.h"
#include "policy/severity.h"

/* No manifest can name these. */
#define SUPPOSED "/\1"
#define SUPPOSED_HOME SUPPOSED "home"
#define SUPPOSED_PWD SUPPOSED "pwd"

/* With no resolver in `setting`, the whole host is supposed, so the table is what the rules' text says.
 *
 * A rule that a run would refuse for its links counts in full, unless the table `is_baseline`, which another
 * is measured against. If the manifest has one area of AppData, it is the one that `area` names, unless that
 * is NULL. The table borrows the manifest's rules. */
struct path_table suppose_table(struct arena *a, const struct manifest *manifest,
                                const struct path_setting *setting, bool is_baseline, const char *area);

/* A host that is all supposed, but for the system's own links into /usr, which it has if `host` does. */
const struct path_resolver *suppose_text_host(struct arena *a, const struct path_resolver *host);

/* The place of the manifest's AppData, or NULL unless it has exactly one. An update may move that one. */
const char *suppose_sole_area(const struct manifest *manifest);

/* What a ceiling permits `manifest`, as baselines. False if the budget is spent. */
enum { SUPPOSE_CEILING_PARTS = 2 };
MUST_USE bool suppose_ceiling(struct arena *a, const struct authority *ceiling,
                              const struct manifest *manifest, const struct path_setting *setting,
                              struct reach out[SUPPOSE_CEILING_PARTS]);

/* A point of a reach, as a rule would name it. Its text is NULL if no rule could. */
struct path_target suppose_target(struct arena *a, const char *point);

/* What the row's rule would be rated, if it named just that part. */
enum severity suppose_severity(struct arena *a, const struct path_row *row, struct path_gain part,
                               const struct anchors *anchors);
