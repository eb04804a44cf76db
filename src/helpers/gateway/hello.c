/* The server reads these same bytes, so whatever two readers could take in different ways is an error. */
#include "helpers/gateway/hello.h"

#include <arpa/inet.h>

#include "base/cursor.h"

enum { RECORD_MAX_BYTES = 16384, VERSION_MAJOR = 3, CLIENT_HELLO = 1, MESSAGE_HEADER_BYTES = 4 };
enum { VERSION_BYTES = 2, RANDOM_BYTES = 32, SESSION_MAX_BYTES = 32, NAME_TYPE_HOST = 0 };

static int malformed(struct err *e, const char *fault) {
    return err_set(e, "the TLS hello is malformed: %s", fault);
}

static int too_long(struct err *e) {
    return err_set(e, "the TLS hello is longer than %d bytes", HELLO_MAX_BYTES);
}

/* A field that follows its own length. */
static bool take_vector(struct cursor *c, size_t length_bytes, struct cursor *out) {
    uint64_t len = 0;
    return cursor_big(c, length_bytes, &len) && cursor_split(c, len, out);
}

static bool is_address(struct cursor name) {
    if (name.left > 2 && name.at[0] == '[' && name.at[name.left - 1] == ']')
        name = (struct cursor){ name.at + 1, name.left - 2 };
    char text[INET6_ADDRSTRLEN] = "";
    if (name.left >= sizeof text || memchr(name.at, '\0', name.left))
        return false;
    memcpy(text, name.at, name.left);
    struct in6_addr address;
    return inet_pton(AF_INET, text, &address) == 1 || inet_pton(AF_INET6, text, &address) == 1;
}

static int read_name(struct cursor data, struct hello *out, struct err *e) {
    struct cursor list;
    struct cursor name;
    uint64_t type = 0;
    if (!take_vector(&data, 2, &list) || data.left || !cursor_big(&list, 1, &type) ||
        !take_vector(&list, 2, &name))
        return malformed(e, "its server name has a wrong length");
    if (list.left)
        return malformed(e, "it has several server names");
    if (type != NAME_TYPE_HOST)
        return malformed(e, "its server name is of an unknown kind");
    if (!is_address(name) && host_name_parse((const char *)name.at, name.left, &out->name, e) < 0)
        return err_wrap(e, "in the TLS hello");
    return 0;
}

static int read_protocols(struct cursor data, struct hello *out, struct err *e) {
    struct cursor list;
    if (!take_vector(&data, 2, &list) || data.left || !list.left)
        return malformed(e, "its list of protocols has a wrong length");
    if (list.left > sizeof out->protocols)
        return err_set(e, "the TLS hello lists more than %zu bytes of protocols", sizeof out->protocols);
    memcpy(out->protocols, list.at, list.left);
    out->protocols_len = list.left;
    for (struct cursor protocol; list.left;)
        if (!take_vector(&list, 1, &protocol) || !protocol.left)
            return malformed(e, "a protocol's name has a wrong length");
    return 0;
}

static const struct {
    uint16_t type;
    const char *name;
    int (*read)(struct cursor data, struct hello *out, struct err *e);
} extensions[] = {
    { 0, "server_name", read_name },
    { 16, "ALPN", read_protocols },
};

static int read_extensions(struct cursor list, struct hello *out, struct err *e) {
    bool seen[COUNT(extensions)] = { false };
    while (list.left) {
        uint64_t type = 0;
        struct cursor data;
        if (!cursor_big(&list, 2, &type) || !take_vector(&list, 2, &data))
            return malformed(e, "an extension has a wrong length");
        for (size_t i = 0; i < COUNT(extensions); i++) {
            if (extensions[i].type != type)
                continue;
            if (seen[i])
                return err_set(e, "the TLS hello has the %s extension twice", extensions[i].name);
            seen[i] = true;
            if (extensions[i].read(data, out, e) < 0)
                return -1;
        }
    }
    return 0;
}

static int read_body(struct cursor body, struct hello *out, struct err *e) {
    struct cursor field;
    if (!cursor_split(&body, VERSION_BYTES + RANDOM_BYTES, &field) || !take_vector(&body, 1, &field) ||
        field.left > SESSION_MAX_BYTES)
        return malformed(e, "its session has a wrong length");
    if (!take_vector(&body, 2, &field) || !field.left || field.left % 2)
        return malformed(e, "its list of ciphers has a wrong length");
    if (!take_vector(&body, 1, &field) || !field.left)
        return malformed(e, "its list of compression methods has a wrong length");
    if (!body.left) /* before TLS 1.3, extensions are optional */
        return 0;
    if (!take_vector(&body, 2, &field))
        return malformed(e, "its list of extensions has a wrong length");
    return body.left ? malformed(e, "bytes follow its extensions") : read_extensions(field, out, e);
}

/* This and the next return 1, or 0 if more must come. */
static int take_record(struct cursor *wire, struct cursor *fragment, struct err *e) {
    if ((wire->left > 0 && wire->at[0] != HELLO_FIRST_BYTE) ||
        (wire->left > 1 && wire->at[1] != VERSION_MAJOR))
        return err_set(e, "the connection does not start with a TLS hello");
    uint64_t len = 0;
    if (!cursor_split(wire, 1 + VERSION_BYTES, fragment) || !cursor_big(wire, 2, &len))
        return 0;
    if (len == 0 || len > RECORD_MAX_BYTES)
        return malformed(e, "a record has a wrong length");
    return cursor_split(wire, len, fragment);
}

static int find_body(const struct buf *joined, struct cursor *body, struct err *e) {
    struct cursor message = { (const uint8_t *)joined->data, joined->len };
    uint64_t type = 0;
    uint64_t len = 0;
    if (!cursor_big(&message, 1, &type) || !cursor_big(&message, MESSAGE_HEADER_BYTES - 1, &len))
        return 0;
    if (type != CLIENT_HELLO)
        return err_set(e, "the connection does not start with a TLS hello");
    if (len > HELLO_MAX_BYTES)
        return too_long(e);
    if (!cursor_split(&message, len, body))
        return 0;
    return message.left ? malformed(e, "bytes follow it in its record") : 1;
}

int hello_parse(const uint8_t *bytes, size_t len, struct hello *out, struct err *e) {
    struct cursor wire = { bytes, len < HELLO_MAX_BYTES ? len : HELLO_MAX_BYTES };
    AUTO_BUF struct buf joined = { 0 };
    struct cursor body = { 0 };
    /* Records after the hello's last, such as early data, are not ours to read. */
    for (int whole = 0; !whole;) {
        struct cursor fragment;
        int taken = take_record(&wire, &fragment, e);
        if (taken <= 0)
            return taken == 0 && len >= HELLO_MAX_BYTES ? too_long(e) : taken;
        buf_add(&joined, fragment.at, fragment.left);
        whole = find_body(&joined, &body, e);
        if (whole < 0)
            return -1;
    }
    struct hello hello = { 0 };
    if (read_body(body, &hello, e) < 0)
        return -1;
    *out = hello;
    return 1;
}
