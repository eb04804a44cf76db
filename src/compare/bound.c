#include "compare/bound.h"

#include <errno.h>

#include "compare/suppose.h"

static bool needs_consent(const struct path_excess *excess, const void *context) {
    AUTO_ARENA struct arena a = { 0 };
    const struct bound *bound = context;
    return reach_may_vary(excess) &&
           (bound->least <= SEVERITY_MEDIUM ||
            suppose_severity(&a, excess->row, excess->gain, &bound->context.setting.anchors) >= bound->least);
}

int bound_check(const struct bound *bound, const struct manifest *manifest, const struct path_table *table,
                struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct path_setting *setting = &bound->context.setting;
    struct manifest agreed = *bound->agreed;
    agreed.authority.allow = rules_joined(&a, &agreed.authority.allow, &bound->context.added.allow);
    agreed.authority.deny = rules_joined(&a, &agreed.authority.deny, &bound->context.added.deny);
    const struct path_table before = suppose_table(&a, &agreed, setting, true, NULL);
    struct reach bounds[1 + SUPPOSE_CEILING_PARTS] = { reach_of(&a, &before) };
    if (before.gave_up ||
        (bound->ceiling->allow.len && !suppose_ceiling(&a, bound->ceiling, manifest, setting, &bounds[1])))
        return err_code(e, EPERM, "the rules overlap in too many ways to compare with version %s",
                        agreed.version.text);
    const struct path_excess excess =
        reach_find_excess(&a, table, bounds, COUNT(bounds), needs_consent, bound);
    if (!excess.row)
        return 0;
    err_fill(e, EPERM, "\"%s\" now reaches '%s', which version %s does not, and this one was not asked about",
             rule_text(&a, excess.row->rule), suppose_target(&a, excess.gain.point).text,
             agreed.version.text);
    return err_hint(e, "if that is what you want, start it again with --yes");
}
