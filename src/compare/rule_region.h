/* A region (policy/region.h) together with the rule that it came from, and an index that finds such regions
 * among many. */
#pragma once

#include "compare/manifest_lines.h"
#include "policy/region.h"

enum axis { AXIS_PLACE, AXIS_NAME, AXIS_NETWORK, AXIS_PORTS, AXES };

/* A position along an axis. Positions compare as byte strings. */
struct edge {
    const uint8_t *bytes;
    size_t len;
};

/* The bounding box of a region. If two regions meet, their extents overlap. If one region encloses another,
 * so does its extent. */
struct extent {
    struct edge first[AXES], last[AXES];
};

struct rule_region {
    struct region region;
    struct extent extent;
    const struct rule *rule; /* as enforced, which is not always as written */
    struct line *line;       /* what was written; NULL for what every program has */
    bool is_ambient;         /* granted by default */
};

typedef VEC(const struct rule_region *) rule_region_vec;

/* A copy of `like` with this region. */
NEVER_NULL struct rule_region *rule_region_new(struct arena *a, const struct rule_region *like,
                                               const struct region *region);

/* The part of `a` that lies in `b`. False if there is none. */
MUST_USE bool rule_region_intersect(const struct rule_region *a, const struct rule_region *b,
                                    struct rule_region *out);

/* Joins regions that differ only in adjacent or overlapping ports. In the result, `rule` and `line` mean
 * nothing. */
rule_region_vec rule_regions_merged(struct arena *a, const rule_region_vec *regions);

/* A k-d tree. */
struct region_index {
    rule_region_vec regions;
    struct extent *bounds; /* bounds[N] encloses all beneath node N, whose children are 2N and 2N + 1 */
};

struct region_index region_index_of(struct arena *a, const rule_region_vec *regions);

/* The axes along which a region that is found must enclose the one sought. Along the other axes, overlapping
 * is enough. */
enum region_fit {
    FIT_MEETS = 0,
    FIT_SPANS = 1 << AXIS_PLACE | 1 << AXIS_NAME,
    FIT_ALL = (1 << AXES) - 1,
};

struct region_query {
    const struct rule_region *sought;
    enum region_fit fit;
    bool (*visit)(const struct rule_region *found, void *context); /* true ends the search */
    void *context;
    long *budget; /* loses a step for each comparison; the search ends when it is spent */
};

/* Visits the regions that meet query->sought and satisfy query->fit. Returns true if a visit ended the
 * search. */
bool region_index_search(const struct region_index *index, const struct region_query *query);
