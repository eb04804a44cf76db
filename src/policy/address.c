#include "policy/address.h"

#include <arpa/inet.h>
#include <string.h>
#include <sys/param.h>

#include "policy/value.h"

enum { IPV4_BITS = 32, IPV6_BITS = 128, MAPPED_PREFIX = 96 };

#define IPV4(prefix, ...)                                                                                    \
    { { FAMILY_IPV4, { __VA_ARGS__ } }, prefix }
#define IPV6(prefix, ...)                                                                                    \
    { { FAMILY_IPV6, { __VA_ARGS__ } }, prefix }

/* A later row overrides an earlier row that contains it. The rows inside a block never cover all of it, which
 * network_classes() relies on. The documentation ranges count as public, since they stand in for public
 * hosts. */
static const struct block {
    struct network network;
    enum address_class class;
} blocks[] = {
    { IPV4(0, 0), ADDRESS_PUBLIC },
    { IPV4(8, 0), ADDRESS_RESERVED },
    { IPV4(32, 0), ADDRESS_UNSPECIFIED },
    { IPV4(8, 10), ADDRESS_PRIVATE },
    { IPV4(10, 100, 64), ADDRESS_PRIVATE },
    { IPV4(8, 127), ADDRESS_LOOPBACK },
    { IPV4(16, 169, 254), ADDRESS_LINK_LOCAL },
    { IPV4(12, 172, 16), ADDRESS_PRIVATE },
    { IPV4(24, 192, 0, 0), ADDRESS_RESERVED },
    { IPV4(16, 192, 168), ADDRESS_PRIVATE },
    { IPV4(15, 198, 18), ADDRESS_PRIVATE },
    { IPV4(3, 224), ADDRESS_RESERVED },
    { IPV6(0, 0), ADDRESS_RESERVED },
    { IPV6(127, 0), ADDRESS_UNSPECIFIED },
    { IPV6(128, [15] = 1), ADDRESS_LOOPBACK },
    { IPV6(48, 0x00, 0x64, 0xff, 0x9b, 0x00, 0x01), ADDRESS_PRIVATE }, /* a site's own NAT64 */
    { IPV6(3, 0x20), ADDRESS_PUBLIC },
    { IPV6(32, 0x20, 0x01), ADDRESS_RESERVED }, /* Teredo, a tunnel to any IPv4 address */
    { IPV6(7, 0xfc), ADDRESS_PRIVATE },
    { IPV6(9, 0xfe, 0x80), ADDRESS_PRIVATE }, /* its upper half is the old site-local range */
    { IPV6(10, 0xfe, 0x80), ADDRESS_LINK_LOCAL },
};

/* An IPv4 address follows each of these prefixes. */
static const struct network embeddings[NETWORK_EMBEDDINGS] = {
    IPV6(96, 0x00, 0x64, 0xff, 0x9b),
    IPV6(16, 0x20, 0x02),
};

struct address address_from_ipv4(const void *four_bytes) {
    struct address address = { .family = FAMILY_IPV4 };
    memcpy(address.bytes, four_bytes, IPV4_BITS / 8);
    return address;
}

struct address address_from_ipv6(const void *sixteen_bytes) {
    static const uint8_t mapped[MAPPED_PREFIX / 8] = { [10] = 0xff, 0xff };
    struct address address = { .family = FAMILY_IPV6 };
    memcpy(address.bytes, sixteen_bytes, sizeof address.bytes);
    if (memcmp(address.bytes, mapped, sizeof mapped) == 0)
        return address_from_ipv4(address.bytes + sizeof mapped);
    return address;
}

bool address_equal(const struct address *a, const struct address *b) {
    return a->family == b->family && memcmp(a->bytes, b->bytes, sizeof a->bytes) == 0;
}

enum address_class address_classify(const struct address *address) {
    struct network single = network_of(address);
    return address->family == FAMILY_NONE ? ADDRESS_UNSPECIFIED
                                          : (enum address_class)network_classes(&single);
}

void address_format(struct buf *out, const struct address *address) {
    char text[INET6_ADDRSTRLEN] = "";
    bool six = address->family == FAMILY_IPV6;
    inet_ntop(six ? AF_INET6 : AF_INET, address->bytes, text, sizeof text);
    buf_printf(out, six ? "[%s]" : "%s", text);
}

struct network network_of(const struct address *address) {
    static const unsigned widths[] = { [FAMILY_IPV4] = IPV4_BITS, [FAMILY_IPV6] = IPV6_BITS };
    return (struct network){ *address, widths[address->family] };
}

bool network_is_single(const struct network *network) {
    return network->prefix == (network->base.family == FAMILY_IPV4 ? IPV4_BITS : IPV6_BITS);
}

bool network_contains(const struct network *outer, const struct network *inner) {
    if (outer->base.family == FAMILY_NONE)
        return true;
    if (outer->base.family != inner->base.family || outer->prefix > inner->prefix)
        return false;
    size_t whole = outer->prefix / 8;
    unsigned bits = outer->prefix % 8;
    return memcmp(outer->base.bytes, inner->base.bytes, whole) == 0 &&
           (bits == 0 || (outer->base.bytes[whole] ^ inner->base.bytes[whole]) >> (8 - bits) == 0);
}

static unsigned classes_by_block(const struct network *network) {
    unsigned around = 0;
    unsigned inside = 0;
    for (const struct block *block = blocks; block < blocks + COUNT(blocks); block++) {
        if (network_contains(&block->network, network))
            around = block->class;
        else if (network_contains(network, &block->network))
            inside |= block->class;
    }
    return around | inside;
}

unsigned network_classes(const struct network *network) {
    for (const struct network *range = embeddings; range < embeddings + COUNT(embeddings); range++) {
        if (network_contains(network, range))
            return ADDRESS_ANY_CLASS;
        if (network_contains(range, network)) {
            struct network ipv4 = { address_from_ipv4(network->base.bytes + range->prefix / 8),
                                    MIN(network->prefix - range->prefix, IPV4_BITS) };
            return classes_by_block(&ipv4);
        }
    }
    return classes_by_block(network);
}

void network_halve(const struct network *network, struct network halves[2]) {
    if (network->base.family == FAMILY_NONE) {
        halves[0] = (struct network){ .base.family = FAMILY_IPV4 };
        halves[1] = (struct network){ .base.family = FAMILY_IPV6 };
        return;
    }
    halves[0] = halves[1] = (struct network){ network->base, network->prefix + 1 };
    halves[1].base.bytes[network->prefix / 8] |= (uint8_t)(0x80U >> network->prefix % 8);
}

void network_embed(const struct network *ipv4, struct network out[NETWORK_EMBEDDINGS]) {
    for (size_t i = 0; i < NETWORK_EMBEDDINGS; i++) {
        out[i] = embeddings[i];
        memcpy(out[i].base.bytes + out[i].prefix / 8, ipv4->base.bytes, IPV4_BITS / 8);
        out[i].prefix += ipv4->prefix;
    }
}

/* inet_pton() takes only four plain decimal parts, unlike the inet_aton() that most clients use. */
static bool read_address(const char *raw, size_t len, bool six, struct address *out) {
    char text[INET6_ADDRSTRLEN] = "";
    uint8_t bytes[16];
    if (len >= sizeof text || memchr(raw, '\0', len))
        return false;
    memcpy(text, raw, len);
    if (inet_pton(six ? AF_INET6 : AF_INET, text, bytes) != 1)
        return false;
    *out = six ? address_from_ipv6(bytes) : address_from_ipv4(bytes);
    return true;
}

static int set_prefix(struct network *network, const char *digits, size_t len, bool six, struct err *e) {
    unsigned max = six ? IPV6_BITS : IPV4_BITS;
    unsigned min = max - network->prefix; /* what was dropped from a mapped address */
    uint64_t prefix = 0;
    if (!number_parse(digits, len, max, &prefix) || prefix < min)
        return err_set(e, "the prefix length '%.*s' is not a number from %u to %u", (int)len, digits, min,
                       max);
    network->prefix = (unsigned)prefix - min;

    struct network masked = *network;
    for (unsigned bit = network->prefix; bit < IPV6_BITS; bit++)
        masked.base.bytes[bit / 8] &= (uint8_t) ~(0x80U >> bit % 8);
    if (memcmp(masked.base.bytes, network->base.bytes, sizeof masked.base.bytes) == 0)
        return 0;
    AUTO_BUF struct buf meant = { 0 };
    network_format(&meant, &masked);
    err_fill(e, 0, "the address has host bits set beyond its prefix /%.*s", (int)len, digits);
    return err_hint(e, "write %s for the whole network, or drop the prefix for one host", buf_text(&meant));
}

int network_parse(const char *raw, size_t len, struct network *out, struct err *e) {
    bool six = len > 0 && raw[0] == '[';
    const char *end = raw + len;
    const char *slash = memchr(raw, '/', len);
    const char *stop = slash ? slash : end;
    bool closed = !six;
    if (six && stop[-1] == ']') {
        closed = true;
        stop--;
    } else if (six && end[-1] == ']') {
        closed = true;
        end--;
    }

    struct address address;
    if (!closed || !read_address(raw + six, (size_t)(stop - raw) - six, six, &address)) {
        err_fill(e, 0, "'%.*s' is %s", (int)len, raw,
                 six ? "not an IPv6 address" : "an invalid or ambiguous IPv4 address");
        return err_hint(
            e, six ? "write it in brackets and without a zone, such as [2001:db8::1]"
                   : "write four decimal numbers up to 255 without leading zeros, such as 192.0.2.1");
    }
    struct network network = network_of(&address);
    if (slash && set_prefix(&network, slash + 1, (size_t)(end - slash - 1), six, e) < 0)
        return -1;
    *out = network;
    return 0;
}

void network_format(struct buf *out, const struct network *network) {
    address_format(out, &network->base);
    if (!network_is_single(network))
        buf_printf(out, "/%u", network->prefix);
}
