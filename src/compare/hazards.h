/* Warns of rules that are more dangerous together than apart, such as reading secrets and using the
 * network. */
#pragma once

#include "compare/manifest_lines.h"

enum trait { TRAIT_SECRETS, TRAIT_HOME, TRAIT_VARIABLES, TRAIT_CODE, TRAIT_NETWORK, TRAIT_WAY_OUT, TRAITS };

/* For each trait, a rule that has it, or NULL. */
struct hazards {
    const struct line *examples[TRAITS];
};

/* Takes note of an allow rule that denies do not cancel. */
void hazards_note(struct hazards *hazards, const struct line *line, const struct anchors *anchors);

/* Appends a warning for each combination that `after` has and `before` lacks. */
void hazards_warn(struct arena *a, const struct hazards *before, const struct hazards *after,
                  string_vec *out);
