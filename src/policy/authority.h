/* Decides whether a request is allowed. Deny beats allow, and what no rule allows is denied. Nothing here
 * makes a system call: paths are compared as text, and the planner resolves links before it asks. */
#pragma once

#include "policy/rule.h"

struct authority {
    rule_vec allow, deny;
};

struct decision {
    bool allowed;
    const struct rule *rule; /* the rule that decides, borrowed; NULL when denied for want of any */
};

/* Is all of `request` allowed? Several allow rules may share the work, as "read" and "write" do for
 * "readwrite". A deny that touches any part of it refuses it. Where rules overlap, terms_precedence() picks
 * one.
 *
 * A request with a host name and no address is judged on the name alone: ask again with each address that the
 * name returns. Likewise pin=, rate=, auth= and quota= count only if the request states them; otherwise the
 * caller enforces those of the rule that decides. */
struct decision authority_decide(const struct authority *authority, const struct rule *request);

/* The first deny rule that touches any part of `request`, or NULL. Use this for things that are granted by
 * default, which only a deny can take away. */
const struct rule *authority_forbids(const struct authority *authority, const struct rule *request);

/* Does any allow rule have this scheme? */
bool authority_mentions(const struct authority *authority, enum scheme scheme);

/* May this name, from host_name_parse(), be looked up at all? A look-up itself carries data out of the
 * sandbox. So it needs a rule that connects to the name, or to a wildcard over the name, and that the denies
 * do not wholly cancel. */
bool authority_may_resolve(const struct authority *authority, const char *name);

/* Is there any port at which `address`, returned by `name`, may be reached? */
bool authority_may_reach(const struct authority *authority, const char *name, const struct address *address);
