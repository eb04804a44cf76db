#include "compare/gain.h"

#include "policy/terms.h"

/* Enough steps for some tenths of a second. Ten thousand rules of any ordinary shape use a small part of
 * them. */
#define BUDGET 8000000L

/* The grants of the schemes that take options, not merged, since each keeps its own options. `restricted` has
 * those with a pin, a rate or a quota. Both are empty if no version uses options. */
struct ranking {
    struct region_index all, restricted;
};

struct baseline {
    struct region_index granted, lifted; /* its grants, and its `lifted_denies`, each merged */
    rule_region_vec lifted_denies;
    struct ranking ranking;

    /* Which of the three cases in gain.h is being tried: the point lies outside all the grants, or the grant
     * `stricter` decides there. With neither set, the point lies in a deny. */
    bool is_outside;
    const struct rule *stricter;
};

struct gain {
    struct arena *arena;
    long budget;
    const struct manifest_regions *after;
    struct region_index denied, grants;
    struct ranking ranking;
    struct baseline baselines[GAIN_MAX_BASELINES];
    size_t count;
    region_vec pieces;
};

static bool search(struct gain *g, const struct region_index *index, const struct rule_region *sought,
                   enum region_fit fit, bool (*visit)(const struct rule_region *, void *), void *context) {
    return region_index_search(index, &(struct region_query){ sought, fit, visit, context, &g->budget });
}

/* An index with every grant whose options do not permit those of `rule`. */
static const struct region_index *stricter_than(const struct ranking *ranking, const struct rule *rule) {
    return rule->auth ? &ranking->all : &ranking->restricted;
}

/* Regions whose points cannot be a gain, such as the new version's denies or a baseline's grants. */
struct exclusion {
    const struct region_index *index;
    const struct rule *before; /* if set, only the regions whose rule takes precedence over this rule */
    bool only_stricter;        /* and, of those, only the ones that do not permit its options */
};

struct covering {
    struct gain *gain;
    const struct rule_region *part;
    const struct exclusion *exclusion;
};

static bool applies(const struct exclusion *exclusion, const struct rule_region *item) {
    return !exclusion->before ||
           (!(exclusion->only_stricter && terms_within(exclusion->before, item->rule)) &&
            terms_precedence(item->rule, exclusion->before) < 0);
}

static bool covers_alone(const struct rule_region *found, void *context) {
    const struct covering *c = context;
    return region_encloses(&found->region, &c->part->region) && applies(c->exclusion, found);
}

static bool collect_piece(const struct rule_region *found, void *context) {
    const struct covering *c = context;
    if (applies(c->exclusion, found))
        VEC_PUSH(c->gain->arena, &c->gain->pieces, found->region);
    return false;
}

static bool is_covered(struct gain *g, const struct rule_region *part, const struct exclusion *exclusions,
                       size_t count) {
    for (size_t i = 0; i < count; i++)
        if (search(g, exclusions[i].index, part, FIT_ALL, covers_alone,
                   &(struct covering){ g, part, &exclusions[i] }))
            return true;
    g->pieces.len = 0;
    for (size_t i = 0; i < count; i++)
        search(g, exclusions[i].index, part, FIT_SPANS, collect_piece,
               &(struct covering){ g, part, &exclusions[i] });
    return region_is_covered_within(&part->region, g->pieces.items, g->pieces.len, &g->budget);
}

/* Is there a point in `part` that no new deny or stricter new grant overrides, and that fits the cases chosen
 * for the first `depth` baselines? */
static bool is_open(struct gain *g, const struct rule_region *part, size_t depth) {
    struct exclusion exclusions[2 + GAIN_MAX_BASELINES];
    size_t count = 0;
    for (const struct baseline *base = g->baselines; base < g->baselines + depth; base++) {
        if (base->is_outside)
            exclusions[count++] = (struct exclusion){ .index = &base->granted };
        else if (base->stricter)
            exclusions[count++] = (struct exclusion){ &base->ranking.all, base->stricter, false };
    }
    exclusions[count++] = (struct exclusion){ .index = &g->denied };
    exclusions[count++] = (struct exclusion){ stricter_than(&g->ranking, part->rule), part->rule, true };
    return !is_covered(g, part, exclusions, count);
}

static void choose_case(struct baseline *base, bool is_outside, const struct rule *stricter) {
    base->is_outside = is_outside;
    base->stricter = stricter;
}

struct attempt {
    struct gain *gain;
    const struct rule_region *part;
    size_t depth;
};

static bool escapes(struct gain *g, const struct rule_region *part, size_t depth);

static bool escapes_within(const struct attempt *at, const struct rule_region *old,
                           const struct rule *stricter) {
    struct rule_region part;
    choose_case(&at->gain->baselines[at->depth], false, stricter);
    return rule_region_intersect(at->part, old, &part) && escapes(at->gain, &part, at->depth + 1);
}

static bool escapes_in_deny(const struct rule_region *deny, void *attempt) {
    return escapes_within(attempt, deny, NULL);
}

static bool escapes_in_grant(const struct rule_region *old, void *attempt) {
    const struct attempt *at = attempt;
    return !terms_within(at->part->rule, old->rule) && escapes_within(at, old, old->rule);
}

/* Tries each way in which the baselines from `depth` on may fail to permit some of `part`. */
/* NOLINTNEXTLINE(misc-no-recursion): one level for each baseline */
static bool escapes(struct gain *g, const struct rule_region *part, size_t depth) {
    if (!is_open(g, part, depth))
        return false;
    if (depth == g->count)
        return true;
    struct baseline *base = &g->baselines[depth];
    struct attempt attempt = { g, part, depth };
    choose_case(base, true, NULL);
    return escapes(g, part, depth + 1) ||
           search(g, &base->lifted, part, FIT_MEETS, escapes_in_deny, &attempt) ||
           search(g, stricter_than(&base->ranking, part->rule), part, FIT_MEETS, escapes_in_grant, &attempt);
}

bool gain_by_grant(struct gain *gain, const struct rule_region *grant) {
    return escapes(gain, grant, 0);
}

bool gain_outside_grants(struct gain *gain, const struct rule_region *grant) {
    choose_case(&gain->baselines[0], true, NULL);
    return is_open(gain, grant, 1);
}

bool gain_is_live(struct gain *gain, const struct rule_region *grant) {
    return !is_covered(gain, grant, &(struct exclusion){ .index = &gain->denied }, 1);
}

struct uncovering {
    struct gain *gain;
    const struct rule_region *old;
    bool (*visit)(const struct rule_region *part, void *context);
    void *context;
};

static bool visit_uncovered(const struct rule_region *grant, void *context) {
    const struct uncovering *u = context;
    struct rule_region part;
    return rule_region_intersect(grant, u->old, &part) && is_open(u->gain, &part, 0) &&
           u->visit(&part, u->context);
}

static const struct region_index *new_grants(struct gain *g) {
    if (!g->grants.bounds)
        g->grants = region_index_of(g->arena, &g->after->grants);
    return &g->grants;
}

void gain_under_deny(struct gain *gain, const struct rule_region *deny,
                     bool (*visit)(const struct rule_region *part, void *context), void *context) {
    search(gain, new_grants(gain), deny, FIT_MEETS, visit_uncovered,
           &(struct uncovering){ gain, deny, visit, context });
}

static bool is_looser(const struct rule_region *grant, void *context) {
    const struct uncovering *u = context;
    return grant->line->twin && escapes_in_grant(u->old, &(struct attempt){ u->gain, grant, 0 });
}

bool gain_under_terms(struct gain *gain, const struct rule_region *old_grant) {
    struct exclusion overruled = { &gain->baselines[0].ranking.all, old_grant->rule, false };
    return gain->ranking.all.regions.len && !is_covered(gain, old_grant, &overruled, 1) &&
           search(gain, &gain->ranking.all, old_grant, FIT_MEETS, is_looser,
                  &(struct uncovering){ .gain = gain, .old = old_grant });
}

const rule_region_vec *gain_lifted_denies(const struct gain *gain) {
    return &gain->baselines[0].lifted_denies;
}

bool gain_gave_up(const struct gain *gain) {
    return gain->budget <= 0;
}

static bool has_terms(const struct manifest_regions *regions) {
    VEC_FOR (grant, &regions->grants)
        if ((*grant)->rule->auth || terms_restrict((*grant)->rule))
            return true;
    return false;
}

static int by_precedence(const void *a, const void *b) {
    return terms_precedence((*(const struct rule_region *const *)a)->rule,
                            (*(const struct rule_region *const *)b)->rule);
}

static struct ranking ranking_of(struct arena *a, const struct manifest_regions *regions) {
    rule_region_vec all = { 0 };
    rule_region_vec restricted = { 0 };
    VEC_FOR (grant, &regions->grants) {
        enum scheme scheme = (*grant)->rule->scheme;
        if (scheme == SCHEME_TCP || scheme == SCHEME_TLS || scheme == SCHEME_HTTP || scheme == SCHEME_APPDATA)
            VEC_PUSH(a, &all, *grant);
    }
    /* Among rules with one target, a search then meets the one that decides first. */
    if (all.len > 1)
        qsort(all.items, all.len, sizeof(const struct rule_region *), by_precedence);
    VEC_FOR (grant, &all)
        if (terms_restrict((*grant)->rule))
            VEC_PUSH(a, &restricted, *grant);
    return (struct ranking){ region_index_of(a, &all), region_index_of(a, &restricted) };
}

static struct region_index merged_index(struct arena *a, const rule_region_vec *regions) {
    rule_region_vec merged = rule_regions_merged(a, regions);
    return region_index_of(a, &merged);
}

struct gain *gain_new(struct arena *a, const struct manifest_regions *after,
                      const struct manifest_regions *baselines, size_t count) {
    struct gain *g = ARENA_NEW(a, struct gain);
    *g = (struct gain){ a, BUDGET, after, merged_index(a, &after->denies), .count = count };
    bool ranked = has_terms(after);
    for (size_t i = 0; i < count; i++)
        ranked = ranked || has_terms(&baselines[i]);
    if (ranked)
        g->ranking = ranking_of(a, after);
    for (size_t i = 0; i < count; i++) {
        struct baseline *base = &g->baselines[i];
        base->granted = merged_index(a, &baselines[i].grants);
        VEC_FOR (deny, &baselines[i].denies)
            if (gain_is_live(g, *deny))
                VEC_PUSH(a, &base->lifted_denies, *deny);
        base->lifted = merged_index(a, &base->lifted_denies);
        if (ranked)
            base->ranking = ranking_of(a, &baselines[i]);
    }
    return g;
}
