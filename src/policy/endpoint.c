#include "policy/endpoint.h"

#include <sys/param.h>

#include "base/text.h"
#include "policy/ascii.h"
#include "policy/value.h"

enum { LABEL_MAX = 63, QUOTED_MAX = 300 };

/* Resolvers and URL parsers read a host whose last label is a decimal or hexadecimal number as an address. */
static bool ends_in_number(const char *host, size_t len) {
    len -= len > 0 && host[len - 1] == '.';
    size_t start = len;
    while (start > 0 && host[start - 1] != '.')
        start--;
    bool hex = len - start >= 2 && host[start] == '0' && ascii_lower(host[start + 1]) == 'x';
    for (size_t i = start + (hex ? 2 : 0); i < len; i++)
        if (!ascii_in(host[i], hex ? ASCII_HEX : ASCII_DIGITS))
            return false;
    return start < len;
}

/* What is wrong with a name, or NULL. */
static const char *name_fault(const char *bytes, size_t len) {
    if (len >= sizeof(struct host_name))
        return "it is longer than 253 bytes";
    size_t label = 0;
    for (size_t i = 0; i < len; i++) {
        if ((uint8_t)bytes[i] >= 0x80)
            return "it is not ASCII, so write its punycode form (xn--...)";
        if (bytes[i] == '*')
            return "a wildcard is '*' alone or a leading '*.'";
        if (!ascii_in(bytes[i], ASCII_ALNUM "-_."))
            return "it may hold only letters, digits, '-', '_' and '.'";
        if (bytes[i] == '.' && label == 0)
            return "it has an empty label";
        label = bytes[i] == '.' ? 0 : label + 1;
        if (label > LABEL_MAX)
            return "it has a label longer than 63 bytes";
    }
    if (label == 0)
        return "it has an empty label";
    if (bytes[0] == '-')
        return "it starts with '-'";
    return ends_in_number(bytes, len) ? "it ends in a number, like an address" : NULL;
}

int host_name_parse(const char *bytes, size_t len, struct host_name *out, struct err *e) {
    size_t kept = len - (len > 0 && bytes[len - 1] == '.');
    const char *fault = name_fault(bytes, kept);
    if (fault)
        return err_set(e, "'%.*s' is not a host name: %s", (int)MIN(len, QUOTED_MAX), bytes, fault);
    for (size_t i = 0; i < kept; i++)
        out->text[i] = ascii_lower(bytes[i]);
    out->text[kept] = '\0';
    return 0;
}

struct endpoint endpoint_of(const char *name, const struct address *address, uint16_t port) {
    struct endpoint endpoint = { .kind = name ? HOST_NAME : HOST_NETWORK,
                                 .name = name,
                                 .ports = { port, port } };
    if (address)
        endpoint.network = network_of(address);
    return endpoint;
}

bool endpoint_is_localhost(const struct endpoint *endpoint) {
    return endpoint->kind == HOST_NAME && text_equal(endpoint->name, HOST_LOCALHOST);
}

static int parse_host(struct arena *a, const char *raw, size_t len, struct endpoint *out, struct err *e) {
    if (len == 1 && raw[0] == '*') {
        out->kind = HOST_ANY;
        return 0;
    }
    if (raw[0] == '[' || (raw[0] != '*' && ends_in_number(raw, MIN(len, strcspn(raw, "/"))))) {
        out->kind = HOST_NETWORK;
        return network_parse(raw, len, &out->network, e);
    }
    size_t skip = text_after(raw, "*.") ? 2 : 0;
    struct host_name name;
    if (host_name_parse(raw + skip, len - skip, &name, e) < 0)
        return -1;
    out->kind = skip ? HOST_SUBDOMAINS : HOST_NAME;
    out->name = arena_strdup(a, name.text);
    return 0;
}

static int parse_ports(const char *raw, struct port_range *out, struct err *e) {
    if (text_equal(raw, "*")) {
        *out = PORTS_ALL;
        return 0;
    }
    size_t len = strcspn(raw, "-");
    const char *second = raw[len] ? raw + len + 1 : raw;
    uint64_t first = 0;
    uint64_t last = 0;
    if (!number_parse(raw, len, UINT16_MAX, &first) ||
        !number_parse(second, strlen(second), UINT16_MAX, &last) || first == 0 || first > last) {
        err_fill(e, 0, "'%s' is not a port", raw);
        return err_hint(e, "write a number from 1 to 65535, a rising range such as 8000-8099, or *");
    }
    *out = (struct port_range){ (uint16_t)first, (uint16_t)last };
    return 0;
}

static int parse_parts(struct arena *a, const char *raw, uint16_t default_port, struct endpoint *out,
                       struct err *e) {
    if (strstr(raw, "://")) {
        err_fill(e, 0, "'%s' is a URL, not HOST:PORT", raw);
        return err_hint(e, "write the host and port alone, or use an http rule");
    }
    const char *colon = strchr(raw + (raw[0] == '[' ? strcspn(raw, "]") : 0), ':');
    if (colon && strchr(colon + 1, ':')) {
        err_fill(e, 0, "'%s' has too many colons", raw);
        return err_hint(e, "an IPv6 address goes in brackets, such as [::1]:443");
    }
    if (!colon && !default_port) {
        err_fill(e, 0, "'%s' has no port", raw);
        return err_hint(e, "write HOST:PORT, such as example.com:443 or *:8080; the port * is any");
    }
    *out = (struct endpoint){ .ports = { default_port, default_port } };
    if (parse_host(a, raw, colon ? (size_t)(colon - raw) : strlen(raw), out, e) < 0)
        return -1;
    return colon ? parse_ports(colon + 1, &out->ports, e) : 0;
}

int endpoint_parse(struct arena *a, const char *raw, uint16_t default_port, struct endpoint *out,
                   struct err *e) {
    struct endpoint endpoint;
    if (parse_parts(a, raw, default_port, &endpoint, e) < 0)
        return -1;
    if (endpoint.kind == HOST_NETWORK && network_classes(&endpoint.network) == ADDRESS_UNSPECIFIED) {
        err_fill(e, 0, "'%s' is the unspecified address, not a destination", raw);
        return err_hint(e, "write localhost for this machine, or * for any public host");
    }
    *out = endpoint;
    return 0;
}

int endpoint_parse_listen(struct arena *a, const char *raw, struct endpoint *out, struct err *e) {
    struct endpoint endpoint;
    if (parse_parts(a, raw, 0, &endpoint, e) < 0)
        return -1;
    if (endpoint.kind != HOST_ANY && !endpoint_is_localhost(&endpoint) &&
        !network_is_single(&endpoint.network)) {
        err_fill(e, 0, "cannot listen on '%s'", raw);
        return err_hint(e, "give one address of this machine, localhost, or * for all of them");
    }
    *out = endpoint;
    return 0;
}

void endpoint_format(struct buf *out, const struct endpoint *endpoint, uint16_t default_port) {
    if (endpoint->kind == HOST_NETWORK)
        network_format(out, &endpoint->network);
    else if (endpoint->kind == HOST_ANY)
        buf_puts(out, "*");
    else
        buf_printf(out, "%s%s", endpoint->kind == HOST_SUBDOMAINS ? "*." : "", endpoint->name);

    struct port_range ports = endpoint->ports;
    if (ports.first == PORTS_ALL.first && ports.last == PORTS_ALL.last)
        buf_puts(out, ":*");
    else if (ports.first != ports.last)
        buf_printf(out, ":%u-%u", ports.first, ports.last);
    else if (!default_port || ports.first != default_port)
        buf_printf(out, ":%u", ports.first);
}
