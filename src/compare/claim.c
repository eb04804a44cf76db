#include "compare/claim.h"

#include <string.h>
#include <sys/param.h>

enum { LEAF_CLAIMS = 4 };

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

/* All that lies in a span starts with its text and a separator, once names are written backwards. */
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

struct claim *claim_new(struct arena *a, const struct claim *like, const struct region *region) {
    struct claim *claim = ARENA_NEW(a, struct claim);
    *claim = *like;
    claim->region = *region;
    measure_span(a, region->space, &region->place, AXIS_PLACE, &claim->extent);
    measure_span(a, 0, &region->name, AXIS_NAME, &claim->extent);
    measure_network(a, &region->network, &claim->extent);
    claim->extent.first[AXIS_PORTS] = port_edge(a, region->ports.first);
    claim->extent.last[AXIS_PORTS] = port_edge(a, region->ports.last);
    return claim;
}

bool claim_intersect(const struct claim *a, const struct claim *b, struct claim *out) {
    *out = *a;
    for (enum axis axis = 0; axis < AXES; axis++) {
        out->extent.first[axis] = later(a->extent.first[axis], b->extent.first[axis]);
        out->extent.last[axis] = earlier(a->extent.last[axis], b->extent.last[axis]);
    }
    return region_intersect(&a->region, &b->region, &out->region);
}

static int compare_along(const struct claim *a, const struct claim *b, enum axis axis) {
    int order = edge_compare(a->extent.first[axis], b->extent.first[axis]);
    return order ? order : edge_compare(a->extent.last[axis], b->extent.last[axis]);
}

static int compare_but_ports(const struct claim *a, const struct claim *b) {
    int order = (int)a->region.actions - (int)b->region.actions;
    order = order ? order : (int)a->region.classes - (int)b->region.classes;
    for (enum axis axis = 0; !order && axis < AXIS_PORTS; axis++)
        order = compare_along(a, b, axis);
    return order;
}

static int by_ports_last(const void *left, const void *right) {
    const struct claim *a = *(const struct claim *const *)left;
    const struct claim *b = *(const struct claim *const *)right;
    int order = compare_but_ports(a, b);
    return order ? order : compare_along(a, b, AXIS_PORTS);
}

static claim_vec copy_of(struct arena *a, const claim_vec *claims) {
    claim_vec copy = { arena_alloc(a, claims->len + 1, sizeof(const struct claim *)), 0, claims->len + 1 };
    VEC_FOR (claim, claims)
        copy.items[copy.len++] = *claim;
    return copy;
}

claim_vec claims_merged(struct arena *a, const claim_vec *claims) {
    claim_vec all = copy_of(a, claims);
    qsort(all.items, all.len, sizeof(const struct claim *), by_ports_last);
    size_t kept = 0;
    for (size_t i = 0; i < all.len;) {
        const struct claim *first = all.items[i];
        struct region run = first->region;
        for (i++; i < all.len && all.items[i]->region.ports.first <= run.ports.last + 1 &&
                  compare_but_ports(first, all.items[i]) == 0;
             i++)
            run.ports.last = MAX(run.ports.last, all.items[i]->region.ports.last);
        all.items[kept++] = run.ports.last == first->region.ports.last ? first : claim_new(a, first, &run);
    }
    all.len = kept;
    return all;
}

/* A node of the tree, and the claims beneath it. */
struct branch {
    size_t node, start, count;
};

static struct branch half_of(struct branch whole, size_t which) {
    size_t half = whole.count / 2;
    return (struct branch){ 2 * whole.node + which, whole.start + which * half,
                            which ? whole.count - half : half };
}

static int by_axis(const void *a, const void *b, void *axis) {
    return compare_along(*(const struct claim *const *)a, *(const struct claim *const *)b,
                         *(enum axis *)axis);
}

/* The next axis after `previous` along which the claims differ, or else `previous`. */
static enum axis next_axis(const struct claim **claims, size_t count, enum axis previous) {
    for (unsigned step = 1; step < AXES; step++) {
        enum axis axis = (previous + step) % AXES;
        for (size_t i = 1; i < count; i++)
            if (compare_along(claims[0], claims[i], axis) != 0)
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

/* NOLINTNEXTLINE(misc-no-recursion): each level halves the claims */
static void build(struct claim_index *index, struct branch branch, enum axis sorted_by) {
    const struct claim **claims = index->claims.items + branch.start;
    struct extent *bounds = &index->bounds[branch.node];
    if (branch.count <= LEAF_CLAIMS) {
        *bounds = claims[0]->extent;
        for (size_t i = 1; i < branch.count; i++)
            widen(bounds, &claims[i]->extent);
        return;
    }
    enum axis axis = next_axis(claims, branch.count, sorted_by);
    if (axis != sorted_by || branch.node == 1)
        qsort_r(claims, branch.count, sizeof(const struct claim *), by_axis, &axis);
    build(index, half_of(branch, 0), axis);
    build(index, half_of(branch, 1), axis);
    *bounds = index->bounds[2 * branch.node];
    widen(bounds, &index->bounds[2 * branch.node + 1]);
}

struct claim_index claim_index_of(struct arena *a, const claim_vec *claims) {
    size_t leaves = 1;
    while (leaves * LEAF_CLAIMS < claims->len)
        leaves *= 2;
    struct claim_index index = { copy_of(a, claims), arena_alloc(a, 2 * leaves, sizeof(struct extent)) };
    if (claims->len)
        build(&index, (struct branch){ 1, 0, claims->len }, AXIS_PORTS);
    return index;
}

static bool fits(const struct extent *extent, const struct claim_query *query) {
    const struct extent *sought = &query->sought->extent;
    for (enum axis axis = 0; axis < AXES; axis++) {
        bool whole = query->fit & 1U << axis;
        if (edge_compare(extent->first[axis], whole ? sought->first[axis] : sought->last[axis]) > 0 ||
            edge_compare(extent->last[axis], whole ? sought->last[axis] : sought->first[axis]) < 0)
            return false;
    }
    return true;
}

/* NOLINTNEXTLINE(misc-no-recursion): each level halves the claims */
static bool search(const struct claim_index *index, struct branch branch, const struct claim_query *query) {
    if (--*query->budget <= 0 || !fits(&index->bounds[branch.node], query))
        return false;
    if (branch.count > LEAF_CLAIMS)
        return search(index, half_of(branch, 0), query) || search(index, half_of(branch, 1), query);
    *query->budget -= (long)branch.count;
    for (size_t i = 0; i < branch.count; i++) {
        const struct claim *claim = index->claims.items[branch.start + i];
        if (region_meets(&claim->region, &query->sought->region) && fits(&claim->extent, query) &&
            query->visit(claim, query->context))
            return true;
    }
    return false;
}

bool claim_index_search(const struct claim_index *index, const struct claim_query *query) {
    return index->claims.len && search(index, (struct branch){ 1, 0, index->claims.len }, query);
}
