/* Folding turns observations into a short manifest that lets the same run happen again. It looks at the
 * host's files. */
#pragma once

#include "learn/draft.h"
#include "learn/observations.h"

struct fold_setting {
    const char *folder;         /* the real path of the folder that the manifest is for */
    const char *home;           /* a normal path, or NULL */
    const struct manifest *old; /* the manifest that the rules will be added to, or NULL */
    char *const *environment;   /* that of the run; NULL if unknown. No value reaches the draft */
};

/* observations->command must be set. All of *out lives in observations->arena. */
void fold_observations(const struct observations *observations, const struct fold_setting *setting,
                       struct draft *out);
