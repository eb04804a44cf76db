/* What a manifest grants and denies, as regions. Paths are left out: paths/table.h deals with them. A
 * manifest grants more than its rules say, because some variables and system calls are granted by default. */
#pragma once

#include "compare/rule_region.h"

/* Some system calls, such as unshare, are allowed by default with harmless arguments only. This action stands
 * for those uses. A "kernel call" rule includes it. */
enum { ACTION_HARMLESS_USE = ACTION_USE };

struct manifest_regions {
    struct arena *arena;
    rule_region_vec grants, denies;
};

/* A baseline is what another version is measured against. It is credited with what its rules imply: a program
 * with a TCP connection can speak TLS or HTTP over it. */
struct manifest_regions manifest_regions_of(struct arena *a, struct manifest_lines *lines, bool is_baseline);

/* Adds a grant for each variable and system call that `lines` names and that every program gets by
 * default. */
void manifest_regions_add_defaults(struct manifest_regions *regions, const struct manifest_lines *lines);
