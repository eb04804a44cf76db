/* Reads the server name out of a TLS ClientHello. No input or output happens here. */
#pragma once

#include "policy/endpoint.h"

enum { HELLO_MAX_BYTES = 64 * 1024, HELLO_FIRST_BYTE = 22 };

struct hello {
    struct host_name name;  /* empty if the client sent none */
    uint8_t protocols[512]; /* the ALPN list, as it is on the wire */
    size_t protocols_len;
};

/* `bytes` are all that a connection has sent so far. Returns 1 once the whole hello is there, and 0 if more
 * must come. */
MUST_USE int hello_parse(const uint8_t *bytes, size_t len, struct hello *out, struct err *e);
