/* One look-up of a name, made as the host would make it, in a process of its own. */
#pragma once

#include "base/loop.h"
#include "broker/net/dns.h"

struct lookup;

/* Called once, from the loop, with the addresses in the host's order of preference. It may free the lookup.
 */
typedef void lookup_callback(void *context, const struct address *addresses, size_t count);

MUST_USE int lookup_new(struct loop *loop, const struct host_name *name, lookup_callback *done, void *context,
                        struct lookup **out, struct err *e);
void lookup_free(struct lookup *lookup); /* accepts NULL */
