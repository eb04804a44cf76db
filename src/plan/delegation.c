#include "plan/delegation.h"

#include <errno.h>

#include "base/path.h"
#include "base/text.h"
#include "compare/diff.h"
#include "compare/suppose.h"
#include "paths/reach.h"
#include "policy/terms.h"

static bool is_own_affair(const struct manifest *receiver, const struct rule *rule) {
    if (rule->scheme == SCHEME_PROCESS)
        return !rule->path.text ||
               (rule->path.anchor == ANCHOR_ROOT && path_within(rule->path.text, receiver->entry.root.text));
    return rule->scheme == SCHEME_LOG || rule->scheme == SCHEME_APPDATA || rule->scheme == SCHEME_IPC;
}

/* Denies are left out: the receiver gets them all. But where a narrower rule has a pin or a rate, a wider one
 * cannot be given without it. A rule about a path is left to the tables. */
static bool is_within(struct arena *a, const rule_vec *outer, const struct rule *rule) {
    struct authority holder = { 0 };
    if (rule_names_path(rule))
        return true;
    VEC_FOR (own, outer) {
        if (own->scheme != rule->scheme)
            continue;
        bool overlaps =
            terms_restrict(own) && authority_forbids(&(struct authority){ .deny = { own, 1, 1 } }, rule);
        if (overlaps && terms_precedence(own, rule) < 0 && !terms_within(rule, own))
            return false;
        if (terms_within(rule, own))
            VEC_PUSH(a, &holder.allow, *own);
    }
    return authority_decide(&holder, rule).allowed;
}

/* A place or a name means something only to the receiver, so only its own manifest may choose one. */
static bool is_placed_as_declared(struct arena *a, const rule_vec *declared, const struct rule *rule) {
    if (!rule->at.text && !rule->listener && !rule->port && rule->scheme != SCHEME_APPDATA)
        return true;
    VEC_FOR (own, declared) {
        bool is_same_place = own->at.text && rule->at.text && text_equal(own->at.text, rule->at.text) &&
                             own->path.tree == rule->path.tree;
        if (is_same_place || text_equal(rule_text(a, own), rule_text(a, rule)))
            return true;
    }
    return false;
}

/* A rule of `given` about a path that reaches what `other` does not, or NULL. */
static const struct rule *path_beyond(struct arena *a, const struct manifest *given,
                                      const struct manifest *other, struct path_setting setting,
                                      bool spares_own, bool *gave_up) {
    setting.payload = NULL; /* each has its own */
    const struct path_table tables[] = { suppose_table(a, given, &setting, false, NULL),
                                         suppose_table(a, other, &setting, true, NULL) };
    const struct reach reaches[] = { reach_of(a, &tables[0]), reach_of(a, &tables[1]) };
    const path_gain_vec gains = reach_gains(a, &reaches[0], &reaches[1], 1);
    const path_index rows = reach_rows(a, &tables[0]);
    *gave_up |= tables[0].gave_up || tables[1].gave_up;
    VEC_FOR (gain, &gains) {
        if (spares_own && (*gain->point == OBJECT_OWN || path_within(gain->point, OBJECT_CHILDREN)))
            continue;
        INDEX_FOR_ABOVE (entry, &rows, gain->point) {
            const struct path_row *row = entry->item;
            if (row_grants(row) && (reach_of_row(row) & gain->actions) && row->rule &&
                rule_names_path(row->rule) && !(spares_own && is_own_affair(given, row->rule)))
                return row->rule;
        }
    }
    return NULL;
}

/* A name may lead to a private address, which a wildcard over it does not allow. One of the two must. */
static bool names_are_held(struct arena *a, const struct manifest *holder, const rule_vec *declared,
                           const struct manifest *given) {
    struct manifest names = { .authority.deny = given->authority.deny };
    struct authority either = { 0 };
    const rule_vec *const lists[] = { &holder->authority.allow, declared };
    VEC_FOR (rule, &given->authority.allow)
        if (rule_connects(rule) && rule->endpoint.kind == HOST_NAME)
            VEC_PUSH(a, &names.authority.allow, *rule);
    for (size_t i = 0; i < COUNT(lists); i++)
        VEC_FOR (rule, lists[i])
            if (rule_connects(rule))
                VEC_PUSH(a, &either.allow,
                         (struct rule){ rule->scheme, rule->actions, .endpoint = rule->endpoint,
                                        .url = rule->url });
    VEC_FOR (rule, &names.authority.allow)
        rule->auth = rule->header = NULL; /* options are checked by is_within() */
    return !names.authority.allow.len ||
           diff_update_stays_within(NULL, &names, &either, &(struct diff_context){ 0 });
}

int delegation_check(struct arena *a, const struct manifest *holder, const rule_vec *declared,
                     const struct manifest *given, const struct path_setting *setting, struct err *e) {
    const struct manifest whole = { .entry = given->entry,
                                    .authority = { *declared, given->authority.deny } };
    bool gave_up = false;
    const struct rule *unheld = path_beyond(a, given, holder, *setting, true, &gave_up);
    const struct rule *undeclared = path_beyond(a, given, &whole, *setting, false, &gave_up);
    if (gave_up)
        return err_code(e, EACCES, "the rules overlap in too many ways to compare");
    VEC_FOR (rule, &given->authority.allow) {
        /* Each receiver would count for itself. */
        VEC_FOR (own, &holder->authority.allow)
            if (own->rate.count && authority_forbids(&(struct authority){ .deny = { own, 1, 1 } }, rule))
                return err_code(e, EACCES, "\"%s\" has a rate, so it cannot be given", rule_text(a, own));
        if (rule == unheld || (!is_own_affair(given, rule) && !is_within(a, &holder->authority.allow, rule)))
            return err_code(e, EACCES, "\"%s\" is more than the spawner holds", rule_text(a, rule));
        if (rule == undeclared || !is_within(a, declared, rule) || !is_placed_as_declared(a, declared, rule))
            return err_code(e, EACCES, "\"%s\" is not what the manifest of %s declares", rule_text(a, rule),
                            given->name.text);
    }
    if (names_are_held(a, holder, declared, given))
        return 0;
    return err_code(
        e, EACCES,
        "a host name may lead to a private address, which a wildcard does not allow: name the host in "
        "the spawner's manifest, or in that of %s",
        given->name.text);
}
