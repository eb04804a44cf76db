/* What an update changes, and whether it expands: whether the new version may do something that the old one
 * could not. That is decided on what the rules mean, not on how they are written. */
#pragma once

#include "paths/table.h"
#include "policy/manifest.h"
#include "policy/severity.h"

enum change_kind { CHANGE_ADDED, CHANGE_MODIFIED, CHANGE_REMOVED };

enum change_topic {
    TOPIC_PERMISSION,
    TOPIC_PREOPEN, /* a rule with at= */
    TOPIC_VISIBILITY,
    TOPIC_LIMIT,
    TOPIC_UPDATE,
    TOPIC_ENTRY,
};

/* The texts are not escaped for a terminal. */
struct change {
    enum change_kind kind;
    enum change_topic topic;
    enum severity severity;
    const char *rule; /* "allow RULE", "deny RULE" or "KEY = VALUE": as it is now, or was until removed */
    /* The text that a modified line replaces; NULL if only its effect changed, and for other kinds. */
    const char *was;
    bool expands;
    bool is_deny;
    const char *gain; /* such as "read /srv/key", if it permits something new that its words do not show */
};

struct diff {
    VEC(struct change) changes; /* by topic, then by kind, then denies last, then gravest first */
    string_vec warnings;
    bool changes_paths; /* some line differs on which the table of paths depends */
    bool expands;
    enum severity gravest; /* the highest among the changes that expand */
};

/* Where the two versions would run. A field that is zero is unknown, and is supposed (suppose.h). */
struct diff_context {
    struct path_setting setting;
    /* Rules that both versions get too: from the command line, a stack and the operator. */
    struct authority added;
    const char *old_folder; /* the old version's payload, if the new one's files may yet take its place */
    bool is_text_settled;   /* the texts were compared before, so compare only on this host */
};

/* With a NULL `before`, nothing was allowed before, and only the rules count. All of *out lives in `a`. */
void diff_manifests(struct arena *a, const struct manifest *before, const struct manifest *after,
                    const struct diff_context *context, struct diff *out);

/* Is everything that `after` permits, and `before` did not, also permitted by `ceiling`? Options count.
 * So does what [entry] and the home make of the rules; limits and [update] play no part. `before` may be
 * NULL. */
bool diff_update_stays_within(const struct manifest *before, const struct manifest *after,
                              const struct authority *ceiling, const struct diff_context *context);

/* A copy of `manifest` in which [entry], and the rules that shape the table of paths, are those of
 * `other`. */
struct manifest diff_with_paths_of(struct arena *a, const struct manifest *manifest,
                                   const struct manifest *other);

/* A canonical text of everything that consent is about: the rules, sorted and without repeats, the parts of
 * [entry] on which their meaning depends, the limits and [update]. */
NEVER_NULL const char *diff_permission_text(struct arena *a, const struct manifest *manifest);
