/* Two rules that are spelled differently may be about the same file. */
#pragma once

#include "policy/effect.h"

/* Appends what else the path of `deny` may turn out to mean: through "~", "$PWD" or a usual link, or in a
 * scheme that shares the file system. `anchors_used` has a bit for each anchor that matters. */
void aliases_add(const struct effect *effect, const struct claim *deny, unsigned anchors_used,
                 claim_vec *out);
