/* DNS messages: reading one question, and writing its answer. No input or output happens here. */
#pragma once

#include "policy/endpoint.h"

enum dns_code { DNS_OK = 0, DNS_MALFORMED = 1, DNS_FAILED = 2, DNS_NO_SUCH_NAME = 3, DNS_UNSUPPORTED = 4 };
enum dns_type { DNS_A = 1, DNS_PTR = 12, DNS_AAAA = 28 };
enum { DNS_DATAGRAM_BYTES = 512, DNS_MAX_ANSWERS = 64 };

struct dns_query {
    uint16_t id, flags, type;
    enum dns_code verdict; /* DNS_OK if `name` is a host name worth considering */
    struct host_name name;
    uint8_t question[255 + 4]; /* as it came, since a client may check the case of its letters */
    size_t question_len;
};

/* False if the bytes deserve no answer at all. */
MUST_USE bool dns_parse(const uint8_t *bytes, size_t len, struct dns_query *out);

/* Appends a reply with those of `addresses` that have the query's type. What exceeds `limit` bytes is left
 * out, and the reply is marked as truncated. */
void dns_reply(struct buf *out, const struct dns_query *query, enum dns_code code,
               const struct address *addresses, size_t count, size_t limit);
