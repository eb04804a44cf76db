/* The questions that the gateway asks of an authority. Each endpoint here belongs to a request, and so has
 * one host and one port. */
#pragma once

#include "policy/authority.h"

/* Is there an http or tls rule? */
bool web_is_used(const struct authority *authority);

/* Must the program trust the gateway's own certificates? */
bool web_needs_trust(const struct authority *authority);

/* How a connection is carried. Where several of these apply, the one listed last wins. */
enum web_way {
    WAY_CLOSED,
    WAY_HTTP,   /* an http rule names the origin, so each request is judged */
    WAY_TUNNEL, /* a tls rule allows it */
    WAY_DIRECT, /* a tcp rule allows it */
    WAY_SECRET, /* as WAY_HTTP, and the rule has a secret to add */
};

/* How a connection to `to` goes. `schemes` is what it may turn out to speak. */
enum web_way web_way(const struct authority *authority, const struct endpoint *to, enum url_scheme schemes);

/* May TLS bytes pass? A tcp rule will do, as well as a tls rule. */
struct decision web_decide_tunnel(const struct authority *authority, const struct endpoint *to);

/* May this http request be sent? If no http rule decides, a tls or tcp rule for its origin allows it, since
 * the program could send the request over such a connection anyway. */
struct decision web_decide_request(const struct authority *authority, const struct rule *request);

/* The tcp rules that reach all that the gateway may need, and no more. */
struct authority web_upstream_authority(struct arena *a, const struct authority *authority);
