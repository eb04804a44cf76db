/* IP addresses, blocks of them, and what kind of place each one is. An IPv4-mapped IPv6 address becomes IPv4
 * as it enters, so that one host has one spelling. */
#pragma once

#include "base/buf.h"
#include "base/err.h"

enum family { FAMILY_NONE, FAMILY_IPV4, FAMILY_IPV6 };

struct address {
    enum family family;
    uint8_t bytes[16]; /* in network order; IPv4 uses the first four and leaves the rest zero */
};

/* Bits, so that they can form a set. */
enum address_class {
    ADDRESS_PUBLIC = 1 << 0,
    ADDRESS_PRIVATE = 1 << 1, /* with carrier-grade NAT and unique local addresses */
    ADDRESS_LOOPBACK = 1 << 2,
    ADDRESS_LINK_LOCAL = 1 << 3,
    ADDRESS_UNSPECIFIED = 1 << 4,
    ADDRESS_RESERVED = 1 << 5, /* with multicast and broadcast */
    ADDRESS_ANY_CLASS = (1 << 6) - 1,
};

struct address address_from_ipv4(const void *four_bytes);
struct address address_from_ipv6(const void *sixteen_bytes);

bool address_equal(const struct address *a, const struct address *b);

/* A NAT64 or 6to4 address has the class of the IPv4 address inside it. */
enum address_class address_classify(const struct address *address);

void address_format(struct buf *out, const struct address *address); /* IPv6 goes in brackets */

/* The addresses that share their first `prefix` bits with `base`, whose other bits are zero. With
 * FAMILY_NONE, as when zeroed, it is every address of both families. */
struct network {
    struct address base;
    unsigned prefix;
};

struct network network_of(const struct address *address); /* that address alone */
bool network_is_single(const struct network *network);
bool network_contains(const struct network *outer, const struct network *inner);

/* The classes that its addresses have, as bits. */
unsigned network_classes(const struct network *network);

/* Cuts a network that is not single in two. */
void network_halve(const struct network *network, struct network halves[2]);

/* Where an IPv4 network appears within IPv6: behind NAT64, and behind 6to4. */
enum { NETWORK_EMBEDDINGS = 2 };
void network_embed(const struct network *ipv4, struct network out[NETWORK_EMBEDDINGS]);

/* "10.0.0.1", "10.0.0.0/8", "[fd00::1]", and "[fd00::]/8" or "[fd00::/8]". */
MUST_USE int network_parse(const char *raw, size_t len, struct network *out, struct err *e);
void network_format(struct buf *out, const struct network *network);
