/* An update that seems to reach no more than the version before it passes without a question. But what a path
 * rule reaches depends on links and on the working directory, so the update may reach more on a later run. If
 * an unasked update changes the rules about paths, Ambit therefore keeps the last manifest that the user was
 * asked about, and compares each run with it. That manifest is the update's basis. */
#pragma once

#include "admission/consent.h"
#include "admission/workload.h"

/* Whether `agreement` holds a basis for the manifest with this text. */
bool basis_is_recorded(struct arena *a, const struct agreement *agreement, const char *text, size_t len);

/* Makes `basis`, which may be NULL, the basis of the target's manifest. It changes only memory. */
void basis_record(struct arena *a, struct agreement *agreement, const char *basis,
                  const struct target *target);

/* Compares `target` with the recorded basis, in the context of this run. If it reaches more, *out is replaced
 * by a question about that. Otherwise *out is left as it is. */
MUST_USE int basis_weigh(struct arena *a, struct terms terms, const struct agreement *agreement,
                         const struct target *target, struct diff_context context, struct question *out,
                         struct err *e);

/* A link can change between admission and the start of the program, and a service restarts with no new
 * admission. So this fails if the table that is about to be mounted reaches more than the workload's basis.
 */
MUST_USE int admission_check_table(struct arena *a, const struct workload *workload,
                                   const struct path_table *table, struct err *e);
