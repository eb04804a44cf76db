#include "policy/meaning.h"

#include <string.h>

/* TLS and HTTP are ways of using TCP. So their regions lie in TCP's space, with further action bits, and a
 * tcp deny also denies all that could travel over the connection. An allow rule grants only its own
 * protocol. */
enum {
    HTTP_SHIFT = 10,
    HTTPS_SHIFT = 18,
    OVER_HTTP = METHOD_ANY << HTTP_SHIFT,
    OVER_HTTPS = METHOD_ANY << HTTPS_SHIFT,
    OVER_TLS = 1 << 26,
};
_Static_assert(ACTION_OFFER < 1 << HTTP_SHIFT && !(OVER_HTTP & OVER_HTTPS) && OVER_HTTPS < OVER_TLS,
               "the actions of a region overlap");

/* Each scheme has a space for each anchor, and one for words. */
enum { SPACE_OF_WORDS = ANCHOR_PWD + 1, SPACES_PER_SCHEME };

static enum scheme carrier(enum scheme scheme) {
    return scheme == SCHEME_TLS || scheme == SCHEME_HTTP ? SCHEME_TCP : scheme;
}

bool meaning_schemes_relate(enum scheme a, enum scheme b) {
    return carrier(a) == carrier(b);
}

static unsigned actions_of(const struct rule *rule, enum role role) {
    if (rule->scheme == SCHEME_HTTP)
        return (rule->url.scheme & URL_HTTP ? rule->actions << HTTP_SHIFT : 0) |
               (rule->url.scheme & URL_HTTPS ? rule->actions << HTTPS_SHIFT : 0);
    if (rule->scheme == SCHEME_TLS)
        return role == ROLE_DENY ? OVER_TLS | OVER_HTTPS : OVER_TLS;
    if (rule->scheme == SCHEME_TCP && rule->actions == ACTION_CONNECT && role == ROLE_DENY)
        return ACTION_CONNECT | OVER_TLS | OVER_HTTPS | OVER_HTTP;
    return rule->actions;
}

static struct span exactly(const char *text) {
    return (struct span){ SPAN_EXACT, text, strlen(text) };
}

/* A denied path may turn out to be a folder, so it always counts as a tree. */
static struct span path_span(const char *path, bool tree, enum role role) {
    struct span span = exactly(path);
    if (tree || role == ROLE_DENY) {
        span.kind = SPAN_TREE;
        span.len -= path[span.len - 1] == '/';
    }
    return span;
}

static struct span name_span(const struct endpoint *endpoint) {
    if (!endpoint->name)
        return (struct span){ .kind = endpoint->kind == HOST_ANY ? SPAN_ALL : SPAN_ABSENT };
    struct span span = exactly(endpoint->name);
    if (endpoint->kind == HOST_SUBDOMAINS)
        span.kind = SPAN_SUBDOMAINS;
    return span;
}

static void add(struct meaning *out, struct region region, const struct network *network, unsigned classes) {
    if (region_set_network(&region, network, classes))
        out->items[out->len++] = region;
}

static const struct network everywhere = { 0 };

static void add_loopback(struct meaning *out, struct region region) {
    static const struct network loopback[] = { { { FAMILY_IPV4, { 127 } }, 8 },
                                               { { FAMILY_IPV6, { [15] = 1 } }, 128 } };
    for (size_t i = 0; i < COUNT(loopback); i++)
        add(out, region, &loopback[i], ADDRESS_LOOPBACK);
}

/* Listening on 0.0.0.0 is listening on every IPv4 address, and [::] takes both families. */
static void add_listener(struct meaning *out, struct region region, const struct endpoint *endpoint) {
    static const uint8_t zero[sizeof endpoint->network.base.bytes];
    struct network network = endpoint->network;
    if (endpoint_is_localhost(endpoint) && network.base.family == FAMILY_NONE) {
        add_loopback(out, region);
        return;
    }
    if (memcmp(network.base.bytes, zero, sizeof zero) == 0)
        network =
            network.base.family == FAMILY_IPV4 ? (struct network){ .base.family = FAMILY_IPV4 } : everywhere;
    add(out, region, &network, ADDRESS_ANY_CLASS);
}

/* A special class of address, such as loopback or link-local, is granted only by a network that lies wholly
 * within that class. The unspecified address is never granted, because connecting to it reaches loopback. */
static unsigned granted_classes(const struct network *network) {
    unsigned classes = network_classes(network);
    bool mixed = (classes & (classes - 1)) != 0;
    return mixed ? classes & (ADDRESS_PUBLIC | ADDRESS_PRIVATE) : classes & ~(unsigned)ADDRESS_UNSPECIFIED;
}

static void add_allowed(struct meaning *out, struct region region, const struct endpoint *endpoint) {
    if (endpoint->kind == HOST_NETWORK) {
        add(out, region, &endpoint->network, granted_classes(&endpoint->network));
    } else if (endpoint_is_localhost(endpoint)) {
        add_loopback(out, region);
    } else {
        region.name = name_span(endpoint);
        add(out, region, &everywhere,
            REGION_NO_ADDRESS | ADDRESS_PUBLIC | (endpoint->kind == HOST_NAME ? ADDRESS_PRIVATE : 0));
    }
}

static void add_denied(struct meaning *out, struct region region, const struct endpoint *endpoint) {
    if (endpoint->kind != HOST_NETWORK) {
        if (endpoint_is_localhost(endpoint))
            add_loopback(out, region);
        region.name = name_span(endpoint);
        add(out, region, &everywhere, REGION_ANY_CLASS);
        return;
    }
    add(out, region, &endpoint->network, ADDRESS_ANY_CLASS);
    if (endpoint->network.base.family == FAMILY_IPV4) {
        struct network embedded[NETWORK_EMBEDDINGS];
        network_embed(&endpoint->network, embedded);
        for (size_t i = 0; i < COUNT(embedded); i++)
            add(out, region, &embedded[i], ADDRESS_ANY_CLASS);
    }
}

static void add_requested(struct meaning *out, struct region region, const struct endpoint *endpoint) {
    region.name = name_span(endpoint);
    if (endpoint->network.base.family != FAMILY_NONE) {
        unsigned classes = granted_classes(&endpoint->network);
        add(out, region, &endpoint->network, classes ? classes : ADDRESS_ANY_CLASS);
    } else if (endpoint_is_localhost(endpoint)) {
        add_loopback(out, region);
    } else {
        add(out, region, &everywhere, REGION_NO_ADDRESS | (endpoint->kind == HOST_ANY ? ADDRESS_PUBLIC : 0));
    }
}

void meaning_of(const struct rule *rule, enum role role, struct meaning *out) {
    static void (*const add_destination[])(struct meaning *, struct region, const struct endpoint *) = {
        [ROLE_ALLOW] = add_allowed,
        [ROLE_DENY] = add_denied,
        [ROLE_REQUEST] = add_requested,
    };
    struct region region = {
        .space =
            carrier(rule->scheme) * SPACES_PER_SCHEME + (rule->word ? SPACE_OF_WORDS : rule->path.anchor),
        .actions = actions_of(rule, role),
        .ports = rule->endpoint.ports,
    };
    out->len = 0;
    if (rule->word || rule->path.text) {
        region.place = rule->word ? exactly(rule->word) : path_span(rule->path.text, rule->path.tree, role);
        add(out, region, &everywhere, REGION_NO_ADDRESS);
    } else if (rule_listens(rule)) {
        add_listener(out, region, &rule->endpoint);
    } else {
        /* A tcp or tls rule holds for every URL path, so its place is the tree at the root. */
        region.place = rule->scheme == SCHEME_HTTP ? path_span(rule->url.path, rule->url.tree, role)
                                                   : path_span("/", true, role);
        add_destination[role](out, region, &rule->endpoint);
    }
}
