/* Searches for a gain: a point that the new version permits and no baseline does. A baseline is the old
 * version or a ceiling. policy/region.h explains points, and the method. A baseline fails to permit a point
 * if none of its grants holds it, if one of its denies does, or if the grant that decides there has stricter
 * options. */
#pragma once

#include "compare/manifest_regions.h"

enum { GAIN_MAX_BASELINES = 2 };

struct gain;

/* Borrows `after` and `baselines`. */
NEVER_NULL struct gain *gain_new(struct arena *a, const struct manifest_regions *after,
                                 const struct manifest_regions *baselines, size_t count);

/* Rules can be made to cross so often that comparing them would take hours. The search gives up long before,
 * and its answers then mean nothing. */
bool gain_gave_up(const struct gain *gain);

/* Do the denies leave anything of this grant of the new version? */
bool gain_is_live(struct gain *gain, const struct rule_region *grant);

/* Does this grant of the new version permit something that no baseline does? */
bool gain_by_grant(struct gain *gain, const struct rule_region *grant);

/* The rest look at the first baseline only. */

/* Does this grant permit something that lies outside all the baseline's grants? */
bool gain_outside_grants(struct gain *gain, const struct rule_region *grant);

/* The baseline's denies that the new ones do not cover. */
NEVER_NULL const rule_region_vec *gain_lifted_denies(const struct gain *gain);

/* Visits the parts of the new grants that one of those lifted denies used to forbid, until `visit` returns
 * true. */
void gain_under_deny(struct gain *gain, const struct rule_region *deny,
                     bool (*visit)(const struct rule_region *part, void *context), void *context);

/* Removing a rule can be a gain: a wider rule with looser options may then decide in its place. Does an
 * unchanged rule take over any part of this grant of the baseline in that way? */
bool gain_under_terms(struct gain *gain, const struct rule_region *old_grant);
