/* Decides on a request. The connection, its server name and the Host header must agree on one origin, and the
 * path must mean the same to any server. Only then are the rules asked. */
#include <strings.h>

#include "base/text.h"
#include "helpers/gateway/exchange.h"
#include "helpers/gateway/rates.h"
#include "policy/ascii.h"
#include "policy/terms.h"
#include "policy/web.h"

static int check_line(const struct exchange *x, struct err *e) {
    if (!*x->method || strlen(x->method) > 32 || !ascii_only(x->method, "ABCDEFGHIJKLMNOPQRSTUVWXYZ-_"))
        return err_set(e, "a method is a word in capital letters");
    if (*x->target != '/')
        return err_set(e,
                       "the request names no path: the gateway is not a proxy, and needs no proxy settings");
    for (const char *c = x->target; *c; c++)
        if ((uint8_t)*c <= ' ' || *c == 0x7f || *c == '#')
            return err_set(e, "the request's URL has a space, a '#' or a control character");
    return 0;
}

static int read_origin(struct exchange *x) {
    const struct client *client = x->client;
    struct endpoint *host = &x->request.endpoint;
    const char *raw = headers_find(x, "Host");
    struct err e;
    if (strpbrk(raw, "*/") ||
        endpoint_parse(&x->arena, raw, client->scheme == URL_HTTPS ? 443 : 80, host, &e) < 0 ||
        host->ports.first != host->ports.last) {
        err_fill(&e, 0, "the Host header is not a host and a port");
        return exchange_refuse(x, MHD_HTTP_BAD_REQUEST, &e);
    }
    /* The connection has fixed the name, or that there is none. */
    bool is_bound = client->is_tls || client->narrowing;
    bool agrees = host->name
                      ? !is_bound || text_equal(host->name, client->name.text)
                      : !*client->name.text && address_equal(&host->network.base, &client->arrival.address);
    if (agrees && host->ports.first == client->arrival.port)
        return 0;
    err_fill(&e, 0, "the Host header '%s' differs from the server that the connection is to", raw);
    return exchange_refuse(x, MHD_HTTP_MISDIRECTED_REQUEST, &e);
}

static size_t slash_length(const char *at) {
    return *at == '/' ? 1 : strncasecmp(at, "%2f", 3) == 0 ? 3 : 0;
}

/* Servers differ on whether "%2F" separates segments, and on whether "//" holds an empty segment. Each run of
 * slashes, plain or encoded, is read as one slash. If the path has any such doubtful spot, *folder is set to
 * the part before the first. */
static int read_path(struct exchange *x, const char **folder, struct err *e) {
    char *path = arena_alloc(&x->arena, strlen(x->target) + 1, 1);
    size_t len = 0;
    size_t certain = 0;
    bool has_doubt = false;
    for (const char *at = x->target; *at && *at != '?';) {
        size_t slash = slash_length(at);
        bool repeats = slash && len > 0 && path[len - 1] == '/';
        has_doubt |= slash > 1 || repeats;
        certain = slash && !has_doubt ? len : certain;
        if (!repeats)
            path[len++] = (char)(slash ? '/' : *at);
        at += slash ? slash : 1;
    }
    if (url_path_parse(&x->arena, path, len, &x->request.url.path, e) < 0)
        return -1;
    return has_doubt ? url_path_parse(&x->arena, path, certain ? certain : 1, folder, e) : 0;
}

/* The path as a servlet container reads it: without the ";..." in each segment. */
static const char *without_parameters(struct arena *a, const char *path) {
    char *bare = arena_alloc(a, strlen(path) + 1, 1);
    for (char *out = bare; *path;) {
        if (*path == ';')
            path += strcspn(path, "/");
        else if (*path == '/' && out > bare && out[-1] == '/')
            path++;
        else
            *out++ = *path++;
    }
    return bare;
}

/* Asks the rules about one request. A request through a Fetch is judged by http rules only. The Fetch's
 * narrowings are checked first, so that its holder learns nothing about the rules beyond them. */
static int ask(struct exchange *x, const struct rule *request, const struct rule **rule) {
    const struct client *client = x->client;
    struct err e;
    if (!narrowing_allows(client->narrowing, request)) {
        err_fill(&e, 0, "denied %s: the Fetch was narrowed to less", rule_text(&x->arena, request));
        return exchange_refuse(x, MHD_HTTP_FORBIDDEN, &e);
    }
    struct decision decision =
        (client->narrowing ? authority_decide : web_decide_request)(&client->gateway->authority, request);
    if (!decision.allowed) {
        exchange_deny(x, request, decision.rule);
        return -1;
    }
    *rule = decision.rule;
    return 0;
}

/* Checks another way in which a server might read the request. That reading must be allowed too, and with the
 * same options, or it could get round a rate or take a secret elsewhere. */
static int ask_also(struct exchange *x, unsigned methods, const char *path, bool tree) {
    struct rule reading = x->request;
    reading.actions = methods;
    reading.url = (struct url){ reading.url.scheme, path, tree };
    const struct rule *other = NULL;
    if (ask(x, &reading, &other) < 0 || !other)
        return -1;
    if (other == x->rule ||
        (!other->rate.count && terms_within(other, x->rule) && terms_within(x->rule, other)))
        return 0;
    struct err e;
    err_fill(&e, 0, "a server could read the request as one under \"%s\" or under \"%s\"",
             rule_text(&x->arena, x->rule), rule_text(&x->arena, other));
    return exchange_refuse(x, MHD_HTTP_BAD_REQUEST, &e);
}

static int ask_rules(struct exchange *x, const char *folder) {
    if (ask(x, &x->request, &x->rule) < 0)
        return -1;
    const char *override = headers_find(x, "X-HTTP-Method-Override");
    const char *path = x->request.url.path;
    unsigned methods[] = { x->request.actions, override ? method_of(override) : 0 };
    if (methods[1] == METHOD_OTHER) /* such as "delete" */
        methods[1] = METHOD_ANY;
    for (size_t i = 0; i < COUNT(methods) && methods[i]; i++) {
        if ((i > 0 && ask_also(x, methods[i], path, false) < 0) ||
            (folder && ask_also(x, methods[i], folder, true) < 0) ||
            (strchr(path, ';') && ask_also(x, methods[i], without_parameters(&x->arena, path), false) < 0))
            return -1;
    }
    return 0;
}

static int check_rate(struct exchange *x) {
    const struct gateway *g = x->client->gateway;
    if (!x->rule->rate.count)
        return 0;
    uint64_t wait_ms = rate_admit(&g->windows[x->rule - g->authority.allow.items], x->rule->rate, g->now_ms);
    if (wait_ms == 0)
        return 0;
    struct err e;
    err_fill(&e, 0, "over the rate of \"%s\"", rule_text(&x->arena, x->rule));
    err_fill_hint(&e, "wait, or raise rate= in that rule");
    x->refusal.retry_s = (wait_ms + 999) / 1000;
    return exchange_refuse(x, MHD_HTTP_TOO_MANY_REQUESTS, &e);
}

static int refuse_method(struct exchange *x, const char *why) {
    struct err e;
    err_fill(&e, 0, "%s is never carried%s", x->method, why);
    return exchange_refuse(x, MHD_HTTP_METHOD_NOT_ALLOWED, &e);
}

int judge_request(struct exchange *x) {
    struct err e;
    const char *folder = NULL;
    x->request = (struct rule){ .scheme = SCHEME_HTTP,
                                .actions = method_of(x->method),
                                .url.scheme = x->client->scheme };
    if (text_equal(x->method, "CONNECT"))
        return refuse_method(x, ": use a tcp or tls rule");
    if (check_line(x, &e) < 0 || read_path(x, &folder, &e) < 0)
        return exchange_refuse(x, MHD_HTTP_BAD_REQUEST, &e);
    if (headers_check(x) < 0 || read_origin(x) < 0)
        return -1;
    AUTO_BUF struct buf url = { 0 };
    url_format(&url, &x->request.endpoint, &x->request.url);
    x->url = arena_strdup(&x->arena, buf_text(&url));
    if (ask_rules(x, folder) < 0)
        return -1;
    const char *override = headers_find(x, "X-HTTP-Method-Override");
    if (x->rule->auth && (text_after(x->method, "TRAC") || (override && strcasestr(override, "TRAC"))))
        return refuse_method(x, " with a secret, since TRACE and TRACK send it back");
    return check_rate(x);
}

bool judge_address(const struct exchange *x, const struct address *address, const struct rule **deny) {
    const struct authority *all = &x->client->gateway->authority;
    struct rule rule = *x->rule;
    struct rule request = x->request;
    request.endpoint = endpoint_of(request.endpoint.name, address, request.endpoint.ports.first);
    *deny = authority_forbids(all, &request);

    return !*deny && narrowing_allows(x->client->narrowing, &request) &&
           web_decide_request(&(struct authority){ .allow = { &rule, 1, 1 } }, &request).allowed;
}
