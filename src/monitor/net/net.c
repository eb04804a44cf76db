#include "monitor/net/net.h"

#include <errno.h>
#include <sys/resource.h>

#include "base/fd.h"
#include "monitor/net/datagrams.h"
#include "monitor/net/lookup.h"
#include "net/netlink.h"

enum { BACKLOG = 64 };

struct net *net_of(struct monitor *monitor) {
    if (!monitor->net) {
        /* For the relay's sockets, and to hold a socket at any number that the program may use. */
        struct rlimit files;
        if (getrlimit(RLIMIT_NOFILE, &files) == 0)
            setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });
        monitor->net = mem_alloc(1, sizeof *monitor->net);
        monitor->net->monitor = monitor;
        monitor->net->authority = &monitor->plan->manifest->authority;
        monitor->net->host_census = monitor->net->private_census = -1;
    }
    return monitor->net;
}

void net_free(struct net *net) {
    if (!net)
        return;
    udp_report_probes(net);
    lookup_end_all(net);
    datagrams_done(net);
    names_done(&net->names);
    fd_drop(&net->host_census);
    fd_drop(&net->private_census);
    free(net);
}

int net_bind_inside(const struct monitor *monitor, int type, const struct peer *where) {
    struct socket_address address = peer_format(where, peer_domain(where));
    if (peer_domain(where) == AF_INET6)
        address.v6.sin6_scope_id = 1; /* read only for a link-local address; the one link is the loopback */
    AUTO_FD int fd = sandbox_make_socket(monitor->sandbox, peer_domain(where), type | SOCK_NONBLOCK, 0);
    if (fd >= 0 &&
        (socket_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) < 0 ||
         socket_set_option(fd, IPPROTO_IP, IP_FREEBIND, 1) < 0 || bind(fd, &address.any, address.len) < 0 ||
         (type == SOCK_STREAM && listen(fd, BACKLOG) < 0)))
        return -errno;
    return fd_move(&fd);
}

static int open_resolver(struct monitor *monitor, struct err *e) {
    AUTO_FD int datagrams = net_bind_inside(monitor, SOCK_DGRAM, &resolver_peer);
    int listener = datagrams < 0 ? datagrams : net_bind_inside(monitor, SOCK_STREAM, &resolver_peer);
    if (listener < 0)
        return err_code(e, -listener, "cannot start the sandbox's resolver: %s", strerror(-listener));
    worker_add(monitor, JOB_RESOLVER, (int[]){ fd_move(&datagrams), listener }, 2, 2);
    return 0;
}

void net_wake(struct net *net) {
    if (net->awake)
        return;
    net->awake = true;
    struct err e;
    const struct plan *plan = net->monitor->plan;
    if (netlink_furnish(net->monitor->sandbox, plan->has_udp || plan->has_gateway, &e) < 0 ||
        open_resolver(net->monitor, &e) < 0)
        events_note(net->monitor->events, &e);
}

struct verdict net_judge(const struct net *net, enum scheme scheme, const struct peer *peer) {
    struct verdict best = { .request = peer_request(peer, NULL, scheme, ACTION_CONNECT) };
    best.decision = authority_decide(net->authority, &best.request);
    size_t cursor = 0;
    for (const char *name = NULL; (name = names_next(&net->names, &peer->address, &cursor));) {
        if (!best.decision.allowed && best.decision.rule)
            break; /* a deny under any of the address's names is final */
        struct verdict named = { .request = peer_request(peer, name, scheme, ACTION_CONNECT) };
        named.decision = authority_decide(net->authority, &named.request);
        if (named.decision.rule || !best.decision.allowed)
            best = named;
    }
    return best;
}

long net_deny(struct net *net, const struct verdict *verdict) {
    monitor_deny(net->monitor,
                 (struct refusal){ .request = &verdict->request, .deny = verdict->decision.rule });
    return -EACCES;
}

int net_destination(struct call *call, int domain, struct peer *out) {
    int result = peer_parse(&call->address, domain, out);
    if (result == 0 && peer_is(out, ADDRESS_UNSPECIFIED)) {
        *out = peer_loopback(out->address.family, out->port);
        call->address = peer_format(out, domain);
    }
    return result;
}
