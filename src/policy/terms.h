/* The terms of a grant are the options that limit it or add to it: pin=, rate=, quota=, auth= and header=.
 * This file compares them, and decides whose terms apply where rules overlap. */
#pragma once

#include "policy/rule.h"

/* Does the rule have a pin, a rate or a quota? */
bool terms_restrict(const struct rule *rule);

/* Does `outer` permit the options that `request` states? A rate must be no faster on average, and must allow
 * no larger burst. */
bool terms_permit(const struct rule *outer, const struct rule *request);

/* Do the options of `outer` permit all that those of `inner` do? They do not if `outer` has a limit that
 * `inner` lacks. */
bool terms_within(const struct rule *inner, const struct rule *outer);

/* Orders two allow rules, like strcmp. Where both match a request, the options of the one that comes first
 * apply. A rule comes before any rule that encloses it, and among equals the stricter comes first. The order
 * in the manifest plays no part, so reordering rules cannot change what was agreed to. */
int terms_precedence(const struct rule *a, const struct rule *b);
