/* What rules mean, as sets. One thing that a program may try is a point with a coordinate for each of:
 * action, place, host name, address and port. A region is a box of such points, and a rule is a few regions.
 * All that differs between schemes is in meaning.c; the operations here are exact and know nothing of
 * schemes.
 *
 * These operations are enough to compare two authorities, A and B. B permits something that A does not
 * exactly when, for some region `b` of B's allows, either `b` is not covered by A's allows and B's denies
 * together, or its intersection with one of A's denies is not covered by B's denies. Only regions of the same
 * `space` whose place and name enclose those of `b` help to cover it, so an index on these keeps such a
 * comparison from being quadratic. That index is in compare/rule_region.h, and the comparison in
 * compare/gain.h. */
#pragma once

#include "policy/endpoint.h"

/* A set of places or of host names. Two spans are always either nested or disjoint, and no number of smaller
 * spans can fill a larger one. */
struct span {
    enum { SPAN_ALL, SPAN_ABSENT, SPAN_EXACT, SPAN_TREE, SPAN_SUBDOMAINS } kind;
    const char *text; /* borrowed. The tree at the root has length 0. */
    size_t len;
};

/* One more class of address: that of a request which has only a name. */
enum { REGION_NO_ADDRESS = ADDRESS_ANY_CLASS + 1, REGION_ANY_CLASS = ADDRESS_ANY_CLASS | REGION_NO_ADDRESS };

/* Never empty. */
struct region {
    unsigned space; /* regions of different spaces are unrelated */
    unsigned actions;
    struct span place, name;
    struct network network;
    unsigned classes; /* the classes of address in `network` that count; the network has some of each */
    struct port_range ports;
};

typedef VEC(struct region) region_vec;

/* Narrows the region to those classes of a network inside its own. False if that leaves nothing. */
MUST_USE bool region_set_network(struct region *region, const struct network *network, unsigned classes);

bool region_meets(const struct region *a, const struct region *b);

/* False, leaving *out alone, if they do not meet. */
MUST_USE bool region_intersect(const struct region *a, const struct region *b, struct region *out);

/* Does `outer` enclose `inner` in every coordinate? A quick test that implies region_is_covered(). */
bool region_encloses(const struct region *outer, const struct region *inner);

/* Is every point of `region` in one of `others`? Reorders them. */
bool region_is_covered(const struct region *region, struct region *others, size_t count);

/* As region_is_covered(), but each comparison takes a step from *budget. Returns false once the budget is
 * spent. */
bool region_is_covered_within(const struct region *region, struct region *others, size_t count, long *budget);
