#include "policy/region.h"

#include <limits.h>
#include <string.h>
#include <sys/param.h>

static bool span_encloses(const struct span *outer, const struct span *inner) {
    if (outer->kind == SPAN_ALL || inner->kind == SPAN_ALL)
        return outer->kind == SPAN_ALL;
    if (outer->kind == SPAN_ABSENT || inner->kind == SPAN_ABSENT)
        return outer->kind == inner->kind;
    if (inner->len < outer->len)
        return false;

    size_t extra = inner->len - outer->len;
    if (outer->kind == SPAN_SUBDOMAINS)
        return (extra ? inner->text[extra - 1] == '.' : inner->kind == SPAN_SUBDOMAINS) &&
               memcmp(outer->text, inner->text + extra, outer->len) == 0;
    bool fits = outer->kind == SPAN_TREE ? !extra || inner->text[outer->len] == '/'
                                         : !extra && inner->kind == SPAN_EXACT;
    return fits && memcmp(outer->text, inner->text, outer->len) == 0;
}

static bool spans_meet(const struct span *a, const struct span *b) {
    return span_encloses(a, b) || span_encloses(b, a);
}

static bool ports_enclose(struct port_range outer, struct port_range inner) {
    return outer.first <= inner.first && inner.last <= outer.last;
}

bool region_set_network(struct region *region, const struct network *network, unsigned classes) {
    region->network = *network;
    region->classes = network->base.family == FAMILY_NONE ? classes : classes & network_classes(network);
    return region->classes != 0;
}

bool region_meets(const struct region *a, const struct region *b) {
    return a->space == b->space && (a->actions & b->actions) && (a->classes & b->classes) &&
           a->ports.first <= b->ports.last && b->ports.first <= a->ports.last &&
           (network_contains(&a->network, &b->network) || network_contains(&b->network, &a->network)) &&
           spans_meet(&a->place, &b->place) && spans_meet(&a->name, &b->name);
}

bool region_intersect(const struct region *a, const struct region *b, struct region *out) {
    if (!region_meets(a, b))
        return false;
    *out = (struct region){
        .space = a->space,
        .actions = a->actions & b->actions,
        .place = span_encloses(&a->place, &b->place) ? b->place : a->place,
        .name = span_encloses(&a->name, &b->name) ? b->name : a->name,
        .network = network_contains(&a->network, &b->network) ? b->network : a->network,
        .classes = a->classes & b->classes,
        .ports = { MAX(a->ports.first, b->ports.first), MIN(a->ports.last, b->ports.last) },
    };
    return true;
}

static bool spans_enclose(const struct region *outer, const struct region *inner) {
    return span_encloses(&outer->place, &inner->place) && span_encloses(&outer->name, &inner->name);
}

bool region_encloses(const struct region *outer, const struct region *inner) {
    return outer->space == inner->space && !(inner->actions & ~outer->actions) &&
           !(inner->classes & ~outer->classes) && ports_enclose(outer->ports, inner->ports) &&
           network_contains(&outer->network, &inner->network) && spans_enclose(outer, inner);
}

/* Cuts `region` in a coordinate where `other`, which meets it, falls short. Returns the number of parts.
 * Ports and networks are halved rather than cut at the other's edge, which bounds the depth whatever the
 * rules. */
static size_t split(const struct region *region, const struct region *other, struct region parts[2]) {
    parts[0] = parts[1] = *region;
    if (region->actions & ~other->actions) {
        parts[0].actions &= ~other->actions;
        parts[1].actions &= other->actions;
    } else if (region->classes & ~other->classes) {
        parts[0].classes &= ~other->classes;
        parts[1].classes &= other->classes;
    } else if (!ports_enclose(other->ports, region->ports)) {
        parts[0].ports.last = (uint16_t)((region->ports.first + region->ports.last) / 2);
        parts[1].ports.first = (uint16_t)(parts[0].ports.last + 1);
    } else {
        struct network halves[2];
        network_halve(&region->network, halves);
        size_t count = 0;
        for (size_t i = 0; i < COUNT(halves); i++)
            count += region_set_network(&parts[count], &halves[i], region->classes);
        return count;
    }
    return 2;
}

/* NOLINTNEXTLINE(misc-no-recursion): each level uses up a bit of an action set, a port or an address */
bool region_is_covered_within(const struct region *region, struct region *others, size_t count,
                              long *budget) {
    *budget -= (long)count;
    if (*budget <= 0)
        return false;
    size_t useful = 0;
    for (size_t i = 0; i < count; i++) {
        if (!region_meets(&others[i], region) || !spans_enclose(&others[i], region))
            continue;
        if (region_encloses(&others[i], region))
            return true;
        struct region other = others[i];
        others[i] = others[useful];
        others[useful++] = other;
    }
    if (useful == 0)
        return false;

    struct region parts[2];
    size_t part_count = split(region, &others[0], parts);
    for (size_t i = 0; i < part_count; i++)
        if (!region_is_covered_within(&parts[i], others, useful, budget))
            return false;
    return true;
}

bool region_is_covered(const struct region *region, struct region *others, size_t count) {
    long budget = LONG_MAX;
    return region_is_covered_within(region, others, count, &budget);
}
