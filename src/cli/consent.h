/* Asks the user whether a capsule or folder may have the authority that it declares. */
#pragma once

#include "cli/command.h"
#include "cli/target.h"

#define FLAG_YES                                                                                             \
    { .name = "yes", .letter = 'y', .help = "agree to the authority that it asks for" }

/* Returns EXIT_SUCCESS if it may, and otherwise EXIT_CONFIRM, having said why. */
MUST_USE int consent_obtain(const struct args *args, const struct target *target,
                            const struct anchors *anchors);
