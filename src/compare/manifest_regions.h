/* What a manifest grants and denies apart from paths, which paths/table.h accounts for. That is more than its
 * rules say one by one: some variables and system calls are granted by default. */
#pragma once

#include "compare/rule_region.h"

/* In the space of system calls: the harmless uses of a call. Calling includes it. */
enum { ACTION_HARMLESS_USE = ACTION_USE };

struct manifest_regions {
    struct arena *arena;
    rule_region_vec grants, denies;
};

/* A baseline is what another version is measured against. It is credited with what its rules imply: a program
 * with a TCP connection can speak TLS or HTTP over it. */
struct manifest_regions manifest_regions_of(struct arena *a, struct manifest_lines *lines, bool is_baseline);

/* Of the variables and system calls that `statement` names, grants those that need no rule of their own. */
void manifest_regions_add_defaults(struct manifest_regions *regions, const struct manifest_lines *lines);
