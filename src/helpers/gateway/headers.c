/* The headers of a request: which are refused, and which go on to the server. */
#include <strings.h>

#include "base/text.h"
#include "helpers/gateway/exchange.h"
#include "policy/ascii.h"

#define TOKEN ASCII_ALNUM "!#$%&'*+-.^_`|~"

/* Some frameworks read '_' in a header's name as '-'. */
static bool is_named(const char *name, const char *wanted) {
    for (; *name && *wanted; name++, wanted++)
        if ((*name == '_' ? '-' : *name | 0x20) != (*wanted == '_' ? '-' : *wanted | 0x20))
            return false;
    return !*name && !*wanted;
}

static bool is_among(const char *name, const char *const *names) {
    while (*names && !is_named(name, *names))
        names++;
    return *names;
}

static bool lists(const char *list, const char *word) {
    for (size_t len = 0; list && *(list += strspn(list, ", \t")); list += len) {
        len = strcspn(list, ", \t");
        if (len == strlen(word) && strncasecmp(list, word, len) == 0)
            return true;
    }
    return false;
}

bool headers_is_local(const char *name, const char *connection) {
    static const char *const local[] = {
        "Connection",        "Keep-Alive",     "Proxy-Connection", "TE",      "Trailer",
        "Transfer-Encoding", "Content-Length", "Upgrade",          "Alt-Svc", NULL
    };
    return is_among(name, local) || lists(connection, name);
}

const char *headers_find(const struct exchange *x, const char *name) {
    return MHD_lookup_connection_value(x->client->connection, MHD_HEADER_KIND, name);
}

struct census {
    const struct exchange *exchange;
    size_t bytes, hosts, framings;
    struct err fault;
};

/* Could this header make a server act on another method or path than the rules were asked about? */
static bool redirects(const struct exchange *x, const char *name, const char *value) {
    static const char *const methods[] = { "X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override",
                                           NULL };
    static const char *const paths[] = { "X-Original-URL", "X-Rewrite-URL", NULL };
    if (is_among(name, methods))
        return value != headers_find(x, methods[0]); /* judge.c checks this one header */
    return is_among(name, paths);
}

static enum MHD_Result count(void *context, __attribute__((unused)) enum MHD_ValueKind kind, const char *name,
                             size_t name_len, const char *value, size_t value_len) {
    struct census *census = context;
    bool is_clean = value && name_len > 0 && strspn(name, TOKEN) == name_len;
    for (size_t i = 0; is_clean && i < value_len; i++)
        is_clean = value[i] == '\t' || ((uint8_t)value[i] >= ' ' && value[i] != 0x7f);
    if (!is_clean)
        err_fill(&census->fault, 0, "a header has a malformed name, or a control character");
    else if (redirects(census->exchange, name, value))
        err_fill(&census->fault, 0, "the header %s could make the server act on another request", name);
    census->bytes += name_len + value_len + sizeof ": \r";
    census->hosts += is_named(name, "Host");
    census->framings += is_named(name, "Content-Length") || is_named(name, "Transfer-Encoding");
    return MHD_YES;
}

static int read_framing(struct exchange *x, const struct census *census, struct err *e) {
    const char *coding = headers_find(x, "Transfer-Encoding");
    const char *length = headers_find(x, "Content-Length");
    uint64_t bytes = 0;
    if (census->framings > 1)
        return err_set(e, "the request gives its length in more than one way");
    if (coding && strcasecmp(coding, "chunked") != 0)
        return err_set(e, "the only transfer coding that is carried is chunked");
    if (length && !number_parse(length, strlen(length), INT64_MAX, &bytes))
        return err_set(e, "Content-Length is not a number");
    x->length = coding ? -1 : (int64_t)bytes;
    if (x->length != 0 && text_equal(x->method, "HEAD"))
        return err_set(e, "a HEAD request may not have a body");
    return 0;
}

int headers_check(struct exchange *x) {
    size_t frame = strlen(x->method) + strlen("  HTTP/1.1\r\n\r\n");
    struct census census = { .exchange = x, .bytes = frame + strlen(x->target) };
    struct err *e = &census.fault;
    MHD_get_connection_values_n(x->client->connection, MHD_HEADER_KIND, count, &census);
    if (census.bytes > MAX_HEAD_BYTES) {
        err_fill(e, 0, "the request's headers are larger than the limit of %d bytes", MAX_HEAD_BYTES);
        return exchange_refuse(x, MHD_HTTP_REQUEST_HEADER_FIELDS_TOO_LARGE, e);
    }
    if (!*e->msg && census.hosts != 1)
        err_fill(e, 0, "a request needs exactly one Host header");
    if (*e->msg || read_framing(x, &census, e) < 0)
        return exchange_refuse(x, MHD_HTTP_BAD_REQUEST, e);
    x->has_odd_body = x->length != 0 && !(x->request.actions & (METHOD_POST | METHOD_PUT | METHOD_PATCH));
    x->wants_websocket = x->length == 0 && text_equal(x->method, "GET") &&
                         lists(headers_find(x, "Connection"), "upgrade") &&
                         lists(headers_find(x, "Upgrade"), "websocket");
    return 0;
}

struct outgoing {
    struct exchange *exchange;
    const char *connection, *secret_header;
    struct curl_slist *list;
    struct buf line;
    bool has_failed;
};

static void add_line(struct outgoing *out, const char *start, const char *middle, const char *end) {
    buf_truncate(&out->line, 0);
    buf_puts(&out->line, start);
    buf_puts(&out->line, middle);
    buf_puts(&out->line, end);
    struct curl_slist *longer = curl_slist_append(out->list, buf_text(&out->line));
    out->has_failed |= !longer;
    out->list = longer ? longer : out->list;
}

/* To libcurl "NAME;" is an empty header, and "NAME:" removes one that it would add. */
static enum MHD_Result copy(void *context, __attribute__((unused)) enum MHD_ValueKind kind, const char *name,
                            const char *value) {
    struct outgoing *out = context;
    static const char *const steering[] = {
        "Forwarded",       "X-Host", "X-Forwarded-Host", "X-Forwarded-Server", "X-Forwarded-Prefix",
        "X-Forwarded-Uri", NULL
    };
    /* A server that believes the `steering` headers would take the secret as meant for another site or path.
     * So they are dropped from a request that carries a secret. */
    bool is_replaced = out->secret_header && (is_named(name, out->secret_header) || is_among(name, steering));
    if (!is_replaced && !headers_is_local(name, out->connection) && !is_named(name, "Expect") &&
        !is_named(name, "Host"))
        add_line(out, name, value[strspn(value, " \t")] ? ": " : ";", value + strspn(value, " \t"));
    return MHD_YES;
}

struct curl_slist *headers_for_server(struct exchange *x, const char *secret) {
    struct outgoing out = { .exchange = x, .connection = headers_find(x, "Connection") };
    if (secret) {
        out.secret_header = x->rule->header ? x->rule->header : "Authorization";
        add_line(&out, out.secret_header, x->rule->header ? ": " : ": Bearer ", secret);
    }
    MHD_get_connection_values(x->client->connection, MHD_HEADER_KIND, copy, &out);
    add_line(&out, "Accept", ":", "");
    add_line(&out, "Expect", ":", "");
    if (x->length == 0 && !x->wants_websocket && headers_find(x, "Content-Length"))
        add_line(&out, "Content-Length", ": ", "0");
    if (x->has_odd_body)
        add_line(&out, "Connection", ": ", "close");
    if (x->wants_websocket) {
        add_line(&out, "Connection", ": ", "Upgrade");
        add_line(&out, "Upgrade", ": ", "websocket");
        add_line(&out, "Transfer-Encoding", ":", "");
    }
    buf_done(&out.line);
    if (!out.has_failed)
        return out.list;
    curl_slist_free_all(out.list);
    return NULL;
}
