/* The options that limit or add to a grant (pin=, rate=, quota=, auth= and header=), and whose options apply
 * where rules overlap. */
#pragma once

#include "policy/rule.h"

/* Has it a pin, a rate or a quota? */
bool terms_restrict(const struct rule *rule);

/* Does `outer` permit the options that `request` states? A rate is held to both its pace and its burst. */
bool terms_permit(const struct rule *outer, const struct rule *request);

/* Do the options of `outer` permit all that those of `inner` do? A limit that `inner` lacks is exceeded. */
bool terms_within(const struct rule *inner, const struct rule *outer);

/* Like strcmp, for two allow rules: where both hold, the options of the lesser apply. A rule comes before any
 * that encloses it, and among equals the stricter comes first. Their order in the manifest plays no part, so
 * it cannot change what was agreed to. */
int terms_precedence(const struct rule *a, const struct rule *b);
