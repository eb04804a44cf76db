/* Searches for a point that one version permits and its baselines do not. region.h has the method. A baseline
 * fails to permit a point if none of its grants holds it, if one of its denies does, or if the grant that
 * decides there has stricter options. */
#pragma once

#include "compare/manifest_regions.h"

enum { GAIN_MAX_BASELINES = 2 };

struct gain;

/* Borrows the effects. */
NEVER_NULL struct gain *gain_new(struct arena *a, const struct manifest_regions *after,
                                 const struct manifest_regions *baselines, size_t count);

/* Rules can be made to cross so often that comparing them would take hours. The search gives up long before,
 * and its answers then mean nothing. */
bool gain_gave_up(const struct gain *gain);

/* Do the denies leave anything of this grant of the new version? */
bool gain_is_live(struct gain *gain, const struct rule_region *grant);

/* Does it permit something that no baseline does? */
bool gain_by_grant(struct gain *gain, const struct rule_region *grant);

/* The rest look at the first baseline only. */

/* Does it permit something that lies outside all the baseline's grants? */
bool gain_outside_grants(struct gain *gain, const struct rule_region *grant);

/* The baseline's denies that the new ones do not cover. */
NEVER_NULL const rule_region_vec *gain_lifted_denies(const struct gain *gain);

/* Visits the parts of the new grants that are now permitted within such a deny, until `visit` says true. */
void gain_under_deny(struct gain *gain, const struct rule_region *deny,
                     bool (*visit)(const struct rule_region *part, void *context), void *context);

/* Is anything that this grant of the baseline decided now left to an unchanged rule with looser options? */
bool gain_under_terms(struct gain *gain, const struct rule_region *old_grant);
