/* Refuses rules that do not go with the areas of AppData. */
#include "plan/steps.h"

#include <errno.h>

#include "base/path.h"

static int check_provided(const struct planner *p, struct err *e) {
    VEC_FOR (rule, &p->authority->allow) {
        if (rule->scheme != SCHEME_APPDATA || p->request->areas.len || authority_forbids(p->authority, rule))
            continue;
        err_fill(e, EPERM, "\"%s\" needs an owner, and a bare command has no identity",
                 rule_text(p->arena, rule));
        return err_hint(e,
                        "make a folder for it with 'ambit init', or grant one of your own with "
                        "--allow 'file readwrite FOLDER/** at=%s'",
                        rule->path.text);
    }
    return 0;
}

/* Would `rule` put something in the area, or need to see into it? Only a host mount can be seen into. */
static bool intrudes(struct planner *p, const struct data_area *area, const struct rule *rule, bool denies) {
    const char *place = rule->at.text;
    if (!place && rule->path.text)
        place = path_target_expand(p->arena, &rule->path, &p->request->anchors);
    const char *rest = place ? path_within(place, area->rule->path.text) : NULL;
    if (!rest)
        return false;
    if (rule->scheme == SCHEME_APPDATA)
        return *rest && !denies && !authority_forbids(p->authority, rule);
    return area->rule->quota_bytes && (*rest || rule->scheme != SCHEME_PROCESS);
}

static int check_room(struct planner *p, const struct data_area *area, bool denies, struct err *e) {
    const rule_vec *rules = denies ? &p->authority->deny : &p->authority->allow;
    VEC_FOR (rule, rules) {
        if (!intrudes(p, area, rule, denies))
            continue;
        err_fill(e, EEXIST, "%s \"%s\" names a place within \"%s\"", denies ? "the deny" : "the rule",
                 rule_text(p->arena, rule), rule_text(p->arena, area->rule));
        if (rule->scheme == SCHEME_PROCESS && !denies)
            return err_hint(e, "allow \"process spawn %s/**\" instead", area->rule->path.text);
        return err_hint(e, "give the two separate places%s",
                        rule->scheme == SCHEME_APPDATA ? "" : ", or drop the quota");
    }
    return 0;
}

int appdata_check(struct planner *p, struct err *e) {
    VEC_FOR (area, &p->request->areas) {
        if (check_room(p, area, false, e) < 0 || check_room(p, area, true, e) < 0)
            return -1;
        if (area->has_quota)
            p->plan->takes_mounts = p->plan->waits_for_mounts = true;
    }
    return check_provided(p, e);
}
