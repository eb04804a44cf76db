/* Decides whether a bind, TCP or UDP, is to a port of the host's or a private one. */
#include "monitor/net/net.h"

#include <errno.h>

static struct decision decide(const struct net *net, enum scheme scheme, const struct peer *where) {
    const struct rule request = peer_request(where, NULL, scheme, ACTION_LISTEN);
    return authority_decide(net->authority, &request);
}

static bool names_port(const struct rule *rule, enum scheme scheme, uint16_t port) {
    return rule->scheme == scheme && rule->actions == ACTION_LISTEN && rule->endpoint.ports.first <= port &&
           port <= rule->endpoint.ports.last;
}

/* Servers bind the wildcard by default. Under a rule for one address, they get that address. */
static const struct rule *narrow(const struct net *net, const struct call *call, enum scheme scheme,
                                 struct peer *where) {
    bool takes_ipv6 = where->address.family == FAMILY_IPV6;
    bool takes_ipv4 = !takes_ipv6 || socket_option(call->socket, IPPROTO_IPV6, IPV6_V6ONLY) == 0;
    VEC_FOR (rule, &net->authority->allow) {
        if (!names_port(rule, scheme, where->port) || rule->endpoint.kind == HOST_ANY)
            continue;
        struct peer candidate = { rule->endpoint.network.base, where->port };
        if (endpoint_is_localhost(&rule->endpoint))
            candidate = peer_loopback(takes_ipv4 ? FAMILY_IPV4 : FAMILY_IPV6, where->port);
        if ((candidate.address.family == FAMILY_IPV4 ? takes_ipv4 : takes_ipv6) &&
            decide(net, scheme, &candidate).allowed) {
            *where = candidate;
            return rule;
        }
    }
    return NULL;
}

/* Someone who starts a server on the wildcard address expects to reach it, so say why they cannot. */
static void mention_private(struct net *net, enum scheme scheme, const struct peer *where) {
    VEC_FOR (endpoint, &net->monitor->plan->endpoints)
        if (scheme == SCHEME_TCP && endpoint->port == where->port)
            return;
    VEC_FOR (rule, &net->authority->allow)
        if (names_port(rule, scheme, where->port))
            return;
    struct rule request = peer_request(where, NULL, scheme, ACTION_LISTEN);
    request.endpoint = (struct endpoint){ .kind = HOST_ANY, .ports = request.endpoint.ports };
    monitor_deny(net->monitor, (struct refusal){ .request = &request,
                                                 .detail = "on the host; it is private to the sandbox" });
}

enum side binding_choose(struct net *net, const struct call *call, enum scheme scheme, struct peer *where,
                         const struct rule **rule) {
    bool wildcard = peer_is(where, ADDRESS_UNSPECIFIED);
    bool local = wildcard || peer_is(where, ADDRESS_LOOPBACK);
    if (where->port == 0 && local && scheme == SCHEME_UDP) /* a client's */
        return SIDE_PRIVATE;
    struct verdict verdict = { decide(net, scheme, where), peer_request(where, NULL, scheme, ACTION_LISTEN) };
    *rule = verdict.decision.allowed ? verdict.decision.rule : NULL;
    if (!*rule && wildcard && where->port)
        *rule = narrow(net, call, scheme, where);
    if (*rule)
        return SIDE_HOST;
    if (!local || (wildcard && where->port && verdict.decision.rule)) {
        net_deny(net, &verdict);
        return SIDE_DENIED;
    }
    if (wildcard && where->port)
        mention_private(net, scheme, where);
    return SIDE_PRIVATE;
}

long binding_failed(struct net *net, const struct rule *rule, const struct peer *where, int error) {
    struct err e;
    listener_explain_failure(rule, where, error, &e);
    events_note(net->monitor->events, &e);
    return -error;
}
