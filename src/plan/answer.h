/* Would a run allow this? The rules decide, with their paths resolved as the planner resolved them, and the
 * plan says what a sandbox has besides. Nothing is changed, and nothing is sent. */
#pragma once

#include "plan/plan.h"

struct answer {
    bool allowed;
    const struct rule *rule;   /* the allow or deny rule that decides, or NULL */
    const char *reason;        /* what the rule alone does not say, or NULL */
    const char *path;          /* where the path in the question leads, if that is elsewhere */
    const char *part;          /* of a denied tree, its top or a path in it that is not allowed */
    const char *seen_as;       /* the path to use, if the one in the question is the host's side of at= */
    const struct rule *remedy; /* would allow it, or give the real thing for a stand-in; or NULL */
};

/* `plan` is made from `request`. The answer borrows from both, and from `a`. */
MUST_USE int answer_find(struct arena *a, const struct plan_request *request, struct plan *plan,
                         const struct rule *question, struct answer *out, struct err *e);

/* For answer.c: the schemes whose target is a path. `path` is the question's, expanded. */
struct inquiry {
    struct arena *arena;
    const struct plan_request *request;
    const struct authority *authority;
    struct plan *plan;
    const struct rule *question;
    const char *path;
};

struct answer answer_file(const struct inquiry *q);
struct answer answer_spawn(const struct inquiry *q);
struct answer answer_socket(const struct inquiry *q);
