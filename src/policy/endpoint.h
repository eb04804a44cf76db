/* Network targets: HOST:PORT, where either part may stand for many. */
#pragma once

#include "policy/address.h"

#define HOST_LOCALHOST "localhost"

/* In lower case, with no trailing dot, and never something that a client could read as an address. */
struct host_name {
    char text[254];
};

/* From any bytes, such as a DNS question or a TLS server name. */
MUST_USE int host_name_parse(const char *bytes, size_t len, struct host_name *out, struct err *e);

enum host_kind {
    HOST_NAME,
    HOST_SUBDOMAINS, /* "*.name": at any depth, but not the name itself */
    HOST_NETWORK,    /* an address or a CIDR */
    HOST_ANY,
};

struct port_range {
    uint16_t first, last;
};

#define PORTS_ALL ((struct port_range){ 1, UINT16_MAX })

struct endpoint {
    enum host_kind kind;
    const char *name; /* as in a host_name; NULL for HOST_NETWORK and HOST_ANY */
    struct network
        network; /* for HOST_NETWORK; in a HOST_NAME request, maybe an address that the name returned */
    struct port_range ports;
};

/* What a program tried to reach. One of `name`, which is borrowed, and `address` may be NULL. No rule grants
 * port 0: to listen on a port of the kernel's choice, ask for PORTS_ALL. */
struct endpoint endpoint_of(const char *name, const struct address *address, uint16_t port);

bool endpoint_is_localhost(const struct endpoint *endpoint);

/* A target to connect to. The port is required if `default_port` is 0. */
MUST_USE int endpoint_parse(struct arena *a, const char *raw, uint16_t default_port, struct endpoint *out,
                            struct err *e);

/* A target to listen on, whose host is one address, "localhost" or "*". */
MUST_USE int endpoint_parse_listen(struct arena *a, const char *raw, struct endpoint *out, struct err *e);

/* Leaves out a port that equals `default_port`, unless that is 0. Of a name and an address, it shows the
 * name. */
void endpoint_format(struct buf *out, const struct endpoint *endpoint, uint16_t default_port);
