/* What a manifest grants and denies apart from paths, which paths/table.h accounts for. That is more than its
 * rules say one by one: some variables and system calls are granted by default. */
#pragma once

#include "compare/claim.h"

/* In the space of system calls: the harmless uses of a call. Calling includes it. */
enum { ACTION_HARMLESS_USE = ACTION_USE };

struct effect {
    struct arena *arena;
    claim_vec grants, denies;
};

/* A baseline is what another version is measured against. It is credited with what its rules imply: a program
 * with a TCP connection can speak TLS or HTTP over it. */
struct effect effect_of(struct arena *a, struct statement *statement, bool is_baseline);

/* Of the variables and system calls that `statement` names, grants those that need no rule of their own. */
void effect_add_defaults(struct effect *effect, const struct statement *statement);
