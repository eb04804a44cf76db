#include "compare/rule_region.h"

#include <string.h>
#include <sys/param.h>

enum { LEAF_REGIONS = 4 };

static int edge_compare(struct edge a, struct edge b) {
    int order = a.bytes == b.bytes ? 0 : memcmp(a.bytes, b.bytes, MIN(a.len, b.len));
    return order ? order : (a.len > b.len) - (a.len < b.len);
}

static struct edge earlier(struct edge a, struct edge b) {
    return edge_compare(a, b) <= 0 ? a : b;
}

static struct edge later(struct edge a, struct edge b) {
    return edge_compare(a, b) >= 0 ? a : b;
}

/* Turns a span into a range of byte strings. Every path in a tree starts with the tree's path and a slash.
 * Host names are written backwards, so that every subdomain likewise starts with its domain and a dot. */
static void measure_span(struct arena *a, unsigned space, const struct span *span, enum axis axis,
                         struct extent *out) {
    bool has_text = span->kind != SPAN_ALL && span->kind != SPAN_ABSENT;
    size_t len = has_text ? span->len + 2 : 1;
    uint8_t *first = arena_alloc(a, 2, len);
    uint8_t *last = first + len;
    first[0] = (uint8_t)space;
    for (size_t i = 0; has_text && i < span->len; i++)
        first[i + 1] = (uint8_t)span->text[axis == AXIS_NAME ? span->len - 1 - i : i];
    if (has_text)
        first[len - 1] = axis == AXIS_NAME ? '.' : '/';
    memcpy(last, first, len);
    if (span->kind != SPAN_EXACT && span->kind != SPAN_ABSENT)
        last[len - 1]++;
    out->first[axis] = (struct edge){ first, len };
    out->last[axis] = (struct edge){ last, len };
}

static void measure_network(struct arena *a, const struct network *network, struct extent *out) {
    static const uint8_t families[] = { FAMILY_NONE, FAMILY_IPV6 + 1 };
    if (network->base.family == FAMILY_NONE) {
        out->first[AXIS_NETWORK] = (struct edge){ &families[0], 1 };
        out->last[AXIS_NETWORK] = (struct edge){ &families[1], 1 };
        return;
    }
    size_t len = 1 + sizeof network->base.bytes;
    uint8_t *first = arena_alloc(a, 2, len);
    uint8_t *last = first + len;
    first[0] = last[0] = (uint8_t)network->base.family;
    for (unsigned i = 0; i + 1 < len; i++) {
        unsigned fixed = MIN(network->prefix - MIN(network->prefix, 8 * i), 8U);
        first[i + 1] = network->base.bytes[i];
        last[i + 1] = (uint8_t)(first[i + 1] | 0xffU >> fixed);
    }
    out->first[AXIS_NETWORK] = (struct edge){ first, len };
    out->last[AXIS_NETWORK] = (struct edge){ last, len };
}

static struct edge port_edge(struct arena *a, uint16_t port) {
    uint8_t *bytes = arena_alloc(a, 2, 1);
    bytes[0] = (uint8_t)(port >> 8);
    bytes[1] = (uint8_t)port;
    return (struct edge){ bytes, 2 };
}

struct rule_region *rule_region_new(struct arena *a, const struct rule_region *like,
                                    const struct region *region) {
    struct rule_region *item = ARENA_NEW(a, struct rule_region);
    *item = *like;
    item->region = *region;
    measure_span(a, region->space, &region->place, AXIS_PLACE, &item->extent);
    measure_span(a, 0, &region->name, AXIS_NAME, &item->extent);
    measure_network(a, &region->network, &item->extent);
    item->extent.first[AXIS_PORTS] = port_edge(a, region->ports.first);
    item->extent.last[AXIS_PORTS] = port_edge(a, region->ports.last);
    return item;
}

bool rule_region_intersect(const struct rule_region *a, const struct rule_region *b,
                           struct rule_region *out) {
    *out = *a;
    for (enum axis axis = 0; axis < AXES; axis++) {
        out->extent.first[axis] = later(a->extent.first[axis], b->extent.first[axis]);
        out->extent.last[axis] = earlier(a->extent.last[axis], b->extent.last[axis]);
    }
    return region_intersect(&a->region, &b->region, &out->region);
}

static int compare_along(const struct rule_region *a, const struct rule_region *b, enum axis axis) {
    int order = edge_compare(a->extent.first[axis], b->extent.first[axis]);
    return order ? order : edge_compare(a->extent.last[axis], b->extent.last[axis]);
}

static int compare_but_ports(const struct rule_region *a, const struct rule_region *b) {
    int order = (int)a->region.actions - (int)b->region.actions;
    order = order ? order : (int)a->region.classes - (int)b->region.classes;
    for (enum axis axis = 0; !order && axis < AXIS_PORTS; axis++)
        order = compare_along(a, b, axis);
    return order;
}

static int by_ports_last(const void *left, const void *right) {
    const struct rule_region *a = *(const struct rule_region *const *)left;
    const struct rule_region *b = *(const struct rule_region *const *)right;
    int order = compare_but_ports(a, b);
    return order ? order : compare_along(a, b, AXIS_PORTS);
}

static rule_region_vec copy_of(struct arena *a, const rule_region_vec *regions) {
    rule_region_vec copy = { arena_alloc(a, regions->len + 1, sizeof(const struct rule_region *)), 0,
                             regions->len + 1 };
    VEC_FOR (item, regions)
        copy.items[copy.len++] = *item;
    return copy;
}

rule_region_vec rule_regions_merged(struct arena *a, const rule_region_vec *regions) {
    rule_region_vec all = copy_of(a, regions);
    qsort(all.items, all.len, sizeof(const struct rule_region *), by_ports_last);
    size_t kept = 0;
    for (size_t i = 0; i < all.len;) {
        const struct rule_region *first = all.items[i];
        struct region run = first->region;
        for (i++; i < all.len && all.items[i]->region.ports.first <= run.ports.last + 1 &&
                  compare_but_ports(first, all.items[i]) == 0;
             i++)
            run.ports.last = MAX(run.ports.last, all.items[i]->region.ports.last);
        all.items[kept++] =
            run.ports.last == first->region.ports.last ? first : rule_region_new(a, first, &run);
    }
    all.len = kept;
    return all;
}

/* A node of the tree, and the range of regions beneath it. */
struct branch {
    size_t node, start, count;
};

static struct branch half_of(struct branch whole, size_t which) {
    size_t half = whole.count / 2;
    return (struct branch){ 2 * whole.node + which, whole.start + which * half,
                            which ? whole.count - half : half };
}

static int by_axis(const void *a, const void *b, void *axis) {
    return compare_along(*(const struct rule_region *const *)a, *(const struct rule_region *const *)b,
                         *(enum axis *)axis);
}

/* The next axis after `previous` along which the regions differ, or else `previous`. */
static enum axis next_axis(const struct rule_region **regions, size_t count, enum axis previous) {
    for (unsigned step = 1; step < AXES; step++) {
        enum axis axis = (previous + step) % AXES;
        for (size_t i = 1; i < count; i++)
            if (compare_along(regions[0], regions[i], axis) != 0)
                return axis;
    }
    return previous;
}

static void widen(struct extent *bounds, const struct extent *more) {
    for (enum axis axis = 0; axis < AXES; axis++) {
        bounds->first[axis] = earlier(bounds->first[axis], more->first[axis]);
        bounds->last[axis] = later(bounds->last[axis], more->last[axis]);
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): each level halves the regions */
static void build(struct region_index *index, struct branch branch, enum axis sorted_by) {
    const struct rule_region **regions = index->regions.items + branch.start;
    struct extent *bounds = &index->bounds[branch.node];
    if (branch.count <= LEAF_REGIONS) {
        *bounds = regions[0]->extent;
        for (size_t i = 1; i < branch.count; i++)
            widen(bounds, &regions[i]->extent);
        return;
    }
    enum axis axis = next_axis(regions, branch.count, sorted_by);
    if (axis != sorted_by || branch.node == 1)
        qsort_r(regions, branch.count, sizeof(const struct rule_region *), by_axis, &axis);
    build(index, half_of(branch, 0), axis);
    build(index, half_of(branch, 1), axis);
    *bounds = index->bounds[2 * branch.node];
    widen(bounds, &index->bounds[2 * branch.node + 1]);
}

struct region_index region_index_of(struct arena *a, const rule_region_vec *regions) {
    size_t leaves = 1;
    while (leaves * LEAF_REGIONS < regions->len)
        leaves *= 2;
    struct region_index index = { copy_of(a, regions), arena_alloc(a, 2 * leaves, sizeof(struct extent)) };
    if (regions->len)
        build(&index, (struct branch){ 1, 0, regions->len }, AXIS_PORTS);
    return index;
}

static bool fits(const struct extent *extent, const struct region_query *query) {
    const struct extent *sought = &query->sought->extent;
    for (enum axis axis = 0; axis < AXES; axis++) {
        bool whole = query->fit & 1U << axis;
        if (edge_compare(extent->first[axis], whole ? sought->first[axis] : sought->last[axis]) > 0 ||
            edge_compare(extent->last[axis], whole ? sought->last[axis] : sought->first[axis]) < 0)
            return false;
    }
    return true;
}

/* NOLINTNEXTLINE(misc-no-recursion): each level halves the regions */
static bool search(const struct region_index *index, struct branch branch, const struct region_query *query) {
    if (--*query->budget <= 0 || !fits(&index->bounds[branch.node], query))
        return false;
    if (branch.count > LEAF_REGIONS)
        return search(index, half_of(branch, 0), query) || search(index, half_of(branch, 1), query);
    *query->budget -= (long)branch.count;
    for (size_t i = 0; i < branch.count; i++) {
        const struct rule_region *item = index->regions.items[branch.start + i];
        if (region_meets(&item->region, &query->sought->region) && fits(&item->extent, query) &&
            query->visit(item, query->context))
            return true;
    }
    return false;
}

bool region_index_search(const struct region_index *index, const struct region_query *query) {
    return index->regions.len && search(index, (struct branch){ 1, 0, index->regions.len }, query);
}
