#include "plan/delegation.h"

#include <errno.h>

#include "base/path.h"
#include "base/text.h"
#include "compare/diff.h"
#include "compare/suppose.h"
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

static int refuse_unheld(struct arena *a, const struct rule *rule, struct err *e) {
    return err_code(e, EACCES, "\"%s\" is more than the spawner holds", rule_text(a, rule));
}

static int refuse_undeclared(struct arena *a, const struct manifest *given, const struct rule *rule,
                             struct err *e) {
    return err_code(e, EACCES, "\"%s\" is not what the manifest of %s declares", rule_text(a, rule),
                    given->name.text);
}

struct table_check {
    const struct manifest *given;
    bool is_mounted;
};

static bool counts_as_undeclared(const struct path_excess *excess, const void *check) {
    return !((const struct table_check *)check)->is_mounted || reach_may_vary(excess);
}

static bool counts_as_unheld(const struct path_excess *excess, const void *check) {
    return counts_as_undeclared(excess, check) && *excess->gain.point != OBJECT_OWN &&
           !path_within(excess->gain.point, OBJECT_CHILDREN) &&
           !is_own_affair(((const struct table_check *)check)->given, excess->row->rule);
}

static int check_table(struct arena *a, const struct delegation *d, const struct path_table *table,
                       bool is_mounted, struct err *e) {
    const struct table_check check = { d->given, is_mounted };
    const struct path_row *unheld = reach_find_excess(a, table, &d->held, 1, counts_as_unheld, &check).row;
    if (unheld)
        return refuse_unheld(a, unheld->rule, e);
    const struct path_row *undeclared =
        reach_find_excess(a, table, &d->declared, 1, counts_as_undeclared, &check).row;
    return undeclared ? refuse_undeclared(a, d->given, undeclared->rule, e) : 0;
}

int delegation_check_table(struct arena *a, const struct delegation *d, const struct path_table *table,
                           struct err *e) {
    return check_table(a, d, table, true, e);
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

static int check_paths(struct arena *a, const struct manifest *holder, const rule_vec *declared,
                       const struct path_setting *setting, struct delegation *d, struct err *e) {
    const struct manifest whole = { .entry = d->given->entry,
                                    .authority = { *declared, d->given->authority.deny } };
    const struct path_setting of_holder = { setting->resolver, setting->anchors,
                                            .protected_paths = setting->protected_paths };
    const struct path_table tables[] = { suppose_table(a, d->given, setting, false, NULL),
                                         suppose_table(a, holder, &of_holder, true, NULL),
                                         suppose_table(a, &whole, setting, true, NULL) };
    if (tables[0].gave_up || tables[1].gave_up || tables[2].gave_up)
        return err_code(e, EACCES, "the rules overlap in too many ways to compare");
    d->held = reach_of(a, &tables[1]);
    d->declared = reach_of(a, &tables[2]);
    return check_table(a, d, &tables[0], false, e);
}

int delegation_check(struct arena *a, const struct manifest *holder, const rule_vec *declared,
                     const struct manifest *given, const struct path_setting *setting, struct delegation *out,
                     struct err *e) {
    *out = (struct delegation){ .given = given };
    if (check_paths(a, holder, declared, setting, out, e) < 0)
        return -1;
    VEC_FOR (rule, &given->authority.allow) {
        /* Each receiver would count for itself. */
        VEC_FOR (own, &holder->authority.allow)
            if (own->rate.count && authority_forbids(&(struct authority){ .deny = { own, 1, 1 } }, rule))
                return err_code(e, EACCES, "\"%s\" has a rate, so it cannot be given", rule_text(a, own));
        if (!is_own_affair(given, rule) && !is_within(a, &holder->authority.allow, rule))
            return refuse_unheld(a, rule, e);
        if (!is_within(a, declared, rule) || !is_placed_as_declared(a, declared, rule))
            return refuse_undeclared(a, given, rule, e);
    }
    if (names_are_held(a, holder, declared, given))
        return 0;
    return err_code(
        e, EACCES,
        "a host name may lead to a private address, which a wildcard does not allow: name the host in "
        "the spawner's manifest, or in that of %s",
        given->name.text);
}
