/* UDP calls. The sockets are private and each flow is judged as it opens, so these checks are here to give
 * the program an error and the user a reason, and to have the relay ready in time. */

#include <errno.h>

#include "base/text.h"
#include "monitor/net/datagrams.h"

/* To sort a name's addresses, getaddrinfo() connects a UDP socket to each and sends nothing. It uses the port
 * that the caller will connect to, or one of these. */
static bool is_surely_probe(const struct net *net, const struct peer *peer) {
    return peer->port == 9 || peer->port == UINT16_MAX || net_judge(net, SCHEME_TCP, peer).decision.allowed;
}

static void suspect_probe(struct net *net, const struct peer *peer, const char *name) {
    if (is_surely_probe(net, peer) || net->probe_count == NET_PROBES)
        return;
    for (size_t i = 0; i < net->probe_count; i++)
        if (net->probes[i].peer.port == peer->port && text_equal(net->probes[i].name.text, name))
            return;
    struct probe *probe = &net->probes[net->probe_count];
    struct err unreachable;
    probe->peer = *peer;
    net->probe_count += host_name_parse(name, strlen(name), &probe->name, &unreachable) == 0;
}

void udp_forget_probes(struct net *net, const char *name) {
    for (size_t i = net->probe_count; name && i-- > 0;)
        if (text_equal(net->probes[i].name.text, name))
            net->probes[i] = net->probes[--net->probe_count];
}

void udp_report_probes(struct net *net) {
    for (size_t i = 0; i < net->probe_count; i++) {
        const struct rule request =
            peer_request(&net->probes[i].peer, net->probes[i].name.text, SCHEME_UDP, ACTION_CONNECT);
        net_deny(net, &(struct verdict){ authority_decide(net->authority, &request), request });
    }
    net->probe_count = 0;
}

static uint16_t local_port(int socket) {
    struct socket_address local = { .len = sizeof local.storage };
    return getsockname(socket, &local.any, &local.len) < 0 ? 0 : ntohs(local.v4.sin_port);
}

int udp_aim(struct call *call, bool connecting) {
    struct net *net = net_of(call->monitor);
    struct peer peer;
    net_wake(net);
    /* An IPv6 socket takes IPv4 addresses too. The kernel has the last word on any that this cannot read. */
    int domain = call->address.any.sa_family == AF_INET ? AF_INET : call->domain;
    uint16_t own_port = local_port(call->socket);
    if (net_destination(call, domain, &peer) < 0 || peer_equal(&peer, &resolver_peer))
        return 0;
    const struct verdict verdict = net_judge(net, SCHEME_UDP, &peer);
    bool is_allowed = verdict.decision.allowed && peer.port;
    if (is_allowed && own_port == peer.port) /* which the kernel may have chosen */
        socket_set_option(call->socket, SOL_SOCKET, SO_REUSEADDR, 1);
    int result = datagrams_aim(net, &peer, own_port, is_allowed);
    if (result == 0 || is_allowed)
        return result;
    if (peer_is(&peer, ADDRESS_LOOPBACK))
        return 0;
    if (connecting && peer.port && verdict.request.endpoint.name)
        suspect_probe(net, &peer, verdict.request.endpoint.name);
    else if (peer.port)
        net_deny(net, &verdict);
    return -EACCES;
}

/* The resolver and the relay bind particular addresses, which may share a port with the program's wildcard.
 */
static int bind_beside_stand_ins(struct call *call, struct net *net, uint16_t port) {
    if (port == resolver_peer.port || datagrams_use_port(net, port))
        socket_set_option(call->socket, SOL_SOCKET, SO_REUSEADDR, 1);
    if (bind(call->socket, &call->address.any, call->address.len) < 0)
        return -errno;
    if (port && call->monitor->plan->has_udp)
        socket_set_option(call->socket, SOL_SOCKET, SO_REUSEADDR, 1);
    return 0;
}

long udp_bind(struct call *call) {
    struct net *net = net_of(call->monitor);
    const struct rule *rule = NULL;
    struct peer asked;
    net_wake(net);
    int result = peer_parse(&call->address, call->domain, &asked);
    if (result < 0)
        return result;
    struct peer where = asked;
    enum side side = binding_choose(net, call, SCHEME_UDP, &where, &rule);
    if (side == SIDE_DENIED)
        return -EACCES;
    if (side == SIDE_HOST && where.port) {
        result = datagrams_listen(net, &where, &asked,
                                  socket_option(call->socket, IPPROTO_IPV6, IPV6_V6ONLY) == 1);
        if (result < 0)
            return binding_failed(net, rule, &where, -result);
        socket_set_option(call->socket, IPPROTO_IP, IP_FREEBIND, 1);
    }
    return bind_beside_stand_ins(call, net, asked.port);
}
