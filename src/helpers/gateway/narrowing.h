/* The holder of a Fetch can make a narrower Fetch from it. A narrowing is one link in the resulting chain.
 * Its limit applies on top of its parent's limits and of the run's http rules. */
#pragma once

#include "policy/authority.h"

struct narrowing;

/* Narrowings are reference-counted. A new one has no holds, so call narrowing_hold() at once. The last
 * narrowing_drop() frees it. */
NEVER_NULL struct narrowing *narrowing_new_root(void);
void narrowing_hold(struct narrowing *n);
void narrowing_drop(struct narrowing *n); /* accepts NULL */
MUST_USE int narrowing_check_room(const struct narrowing *n, struct err *e);

/* `methods` and `url` are as in a rule, and either may be NULL. The error's code is EACCES if they ask for
 * more than `parent` has, and EMLINK if the chain is too long. */
MUST_USE int narrowing_new(struct narrowing *parent, const struct authority *authority, const char *methods,
                           const char *url, struct narrowing **out, struct err *e);

/* Does every link allow all of `request`? NULL allows everything. */
bool narrowing_allows(const struct narrowing *n, const struct rule *request);
