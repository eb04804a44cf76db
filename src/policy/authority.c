#include "policy/authority.h"

#include "base/text.h"
#include "policy/meaning.h"
#include "policy/terms.h"

static bool touches(const struct meaning *meaning, const struct region *region) {
    VEC_FOR (own, meaning)
        if (region_meets(own, region))
            return true;
    return false;
}

static bool encloses(const struct meaning *outer, const struct meaning *inner) {
    VEC_FOR (part, inner) {
        bool enclosed = false;
        VEC_FOR (own, outer)
            enclosed = enclosed || region_encloses(own, part);
        if (!enclosed)
            return false;
    }
    return true;
}

static const struct rule *first_deny(const struct authority *authority, enum scheme scheme,
                                     const struct meaning *asked) {
    VEC_FOR (rule, &authority->deny) {
        if (!meaning_schemes_relate(rule->scheme, scheme))
            continue;
        struct meaning denied;
        meaning_of(rule, ROLE_DENY, &denied);
        VEC_FOR (region, &denied)
            if (touches(asked, region))
                return rule;
    }
    return NULL;
}

const struct rule *authority_forbids(const struct authority *authority, const struct rule *request) {
    struct meaning asked;
    meaning_of(request, ROLE_REQUEST, &asked);
    return first_deny(authority, request->scheme, &asked);
}

static bool may_help(const struct rule *rule, const struct rule *request) {
    return rule->scheme == request->scheme && terms_permit(rule, request);
}

/* Among the rules that each allow the whole request, returns the one whose options apply, or NULL. */
static const struct rule *sole_allow(const struct authority *authority, const struct rule *request,
                                     const struct meaning *asked) {
    const struct rule *best = NULL;
    VEC_FOR (rule, &authority->allow) {
        if (!may_help(rule, request))
            continue;
        struct meaning allowed;
        meaning_of(rule, ROLE_ALLOW, &allowed);
        if (encloses(&allowed, asked) && (!best || terms_precedence(rule, best) < 0))
            best = rule;
    }
    return best;
}

/* If several rules together allow the whole request, returns the first of them. Otherwise NULL. */
static const struct rule *shared_allow(const struct authority *authority, const struct rule *request,
                                       const struct meaning *asked) {
    AUTO_ARENA struct arena scratch = { 0 };
    region_vec helpers = { 0 };
    const struct rule *first = NULL;
    VEC_FOR (rule, &authority->allow) {
        if (!may_help(rule, request))
            continue;
        struct meaning allowed;
        meaning_of(rule, ROLE_ALLOW, &allowed);
        VEC_FOR (region, &allowed) {
            if (touches(asked, region)) {
                VEC_PUSH(&scratch, &helpers, *region);
                first = first ? first : rule;
            }
        }
    }
    VEC_FOR (part, asked)
        if (!region_is_covered(part, helpers.items, helpers.len))
            return NULL;
    return first;
}

struct decision authority_decide(const struct authority *authority, const struct rule *request) {
    struct meaning asked;
    meaning_of(request, ROLE_REQUEST, &asked);
    const struct rule *rule = first_deny(authority, request->scheme, &asked);
    if (rule)
        return (struct decision){ false, rule };
    rule = sole_allow(authority, request, &asked);
    if (!rule)
        rule = shared_allow(authority, request, &asked);
    return (struct decision){ rule != NULL, rule };
}

bool authority_mentions(const struct authority *authority, enum scheme scheme) {
    VEC_FOR (rule, &authority->allow)
        if (rule->scheme == scheme)
            return true;
    return false;
}

/* Appends the parts of a rule that concern connecting to an address which `name` returned. */
static void collect_for_name(struct arena *a, const struct rule *rule, enum role role, const char *name,
                             region_vec *out) {
    struct meaning meaning;
    meaning_of(rule, role, &meaning);
    VEC_FOR (region, &meaning) {
        struct region part = *region;
        part.name = (struct span){ SPAN_EXACT, name, strlen(name) };
        part.classes &= ADDRESS_ANY_CLASS;
        if (region_encloses(region, &part))
            VEC_PUSH(a, out, part);
    }
}

/* May the program connect to `address`, which `name` returned? With a NULL `address`, the question is whether
 * a rule for the name permits any address at all. */
static bool may_use_name(const struct authority *authority, const char *name, const struct address *address) {
    AUTO_ARENA struct arena scratch = { 0 };
    region_vec allowed = { 0 };
    region_vec denied = { 0 };
    bool local = text_equal(name, HOST_LOCALHOST);
    VEC_FOR (rule, &authority->allow)
        if (rule_connects(rule) && (address || (rule->endpoint.kind != HOST_NETWORK &&
                                                endpoint_is_localhost(&rule->endpoint) == local)))
            collect_for_name(&scratch, rule, ROLE_ALLOW, name, &allowed);
    VEC_FOR (rule, &authority->deny)
        if (rule_connects(rule))
            collect_for_name(&scratch, rule, ROLE_DENY, name, &denied);
    const struct network single = address ? network_of(address) : (struct network){ 0 };
    VEC_FOR (region, &allowed) {
        if (address && (!network_contains(&region->network, &single) ||
                        !region_set_network(region, &single, region->classes)))
            continue;
        if (!region_is_covered(region, denied.items, denied.len))
            return true;
    }
    return false;
}

bool authority_may_resolve(const struct authority *authority, const char *name) {
    return may_use_name(authority, name, NULL);
}

bool authority_may_reach(const struct authority *authority, const char *name, const struct address *address) {
    return may_use_name(authority, name, address);
}
