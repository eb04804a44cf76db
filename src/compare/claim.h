/* Regions that remember where they came from, and an index that finds them among many. */
#pragma once

#include "compare/statement.h"
#include "policy/region.h"

enum axis { AXIS_PLACE, AXIS_NAME, AXIS_NETWORK, AXIS_PORTS, AXES };

/* A position along an axis. Positions compare as byte strings. */
struct edge {
    const uint8_t *bytes;
    size_t len;
};

/* Regions that meet have extents that overlap, and one that encloses another has an extent that does. */
struct extent {
    struct edge first[AXES], last[AXES];
};

struct claim {
    struct region region;
    struct extent extent;
    const struct rule *rule; /* as enforced, which is not always as written */
    struct line *line;       /* what was written; NULL for what every program has */
    bool is_ambient;         /* granted by default */
};

typedef VEC(const struct claim *) claim_vec;

/* A copy of `like` with this region. */
NEVER_NULL struct claim *claim_new(struct arena *a, const struct claim *like, const struct region *region);

/* The part of `a` that lies in `b`. False if there is none. */
MUST_USE bool claim_intersect(const struct claim *a, const struct claim *b, struct claim *out);

/* The same points in fewer claims, of which only the regions mean anything. */
claim_vec claims_merged(struct arena *a, const claim_vec *claims);

/* A k-d tree. */
struct claim_index {
    claim_vec claims;
    struct extent *bounds; /* of node N, whose children are 2N and 2N + 1 */
};

struct claim_index claim_index_of(struct arena *a, const claim_vec *claims);

/* The axes along which a claim must reach as far as the one sought. */
enum claim_fit {
    FIT_MEETS = 0,
    FIT_SPANS = 1 << AXIS_PLACE | 1 << AXIS_NAME,
    FIT_ALL = (1 << AXES) - 1,
};

struct claim_query {
    const struct claim *sought;
    enum claim_fit fit;
    bool (*visit)(const struct claim *found, void *context); /* true ends the search */
    void *context;
    long *budget; /* loses a step for each comparison; the search ends when it is spent */
};

/* Visits the claims that meet the one sought and fit it. True if a visit ended the search. */
bool claim_index_search(const struct claim_index *index, const struct claim_query *query);
