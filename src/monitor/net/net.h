/* Network authority. The sandbox's own namespace has only a loopback, so nothing gets out by itself.
 *
 * TCP: with a tcp rule, the program's sockets are the host's, and the monitor makes each connect, bind and
 * listen. A socket that turns out to be for the private loopback is swapped for one from inside.
 * UDP: sockets stay inside, and a worker relays granted flows through the monitor.
 * Names: a worker answers for granted names, and the monitor remembers their addresses. */
#pragma once

#include "monitor/core/worker.h"
#include "monitor/net/names.h"
#include "monitor/net/sockets.h"

enum { NET_LISTENERS = 65536, NET_PROBES = 16 };

struct net {
    struct monitor *monitor;
    const struct authority *authority;
    struct names names;
    bool awake;
    uint64_t host_namespace; /* its cookie; 0 until it is needed */
    struct lookup *lookups;
    struct datagrams *datagrams;
    int host_census, private_census; /* sock_diag sockets, or -1 */

    /* The cookies of the latest host sockets that were bound under a listen rule. */
    VEC(uint64_t) listeners;
    size_t oldest_listener;

    /* UDP connects that were refused, but may have been getaddrinfo() asking for a route. */
    struct probe {
        struct peer peer;
        struct host_name name;
    } probes[NET_PROBES];
    size_t probe_count;
};

/* Made on first use, so that a program without sockets pays nothing. */
struct net *net_of(struct monitor *monitor);
void net_free(struct net *net);

/* Sets up addresses, routes and the resolver inside. Call before the program can notice their absence. */
void net_wake(struct net *net);

/* Returns a socket of the sandbox's namespace that does not block, bound at any address there; or a negative
 * errno value. The program can still bind the wildcard address on that port. */
int net_bind_inside(const struct monitor *monitor, int type, const struct peer *where);

struct verdict {
    struct decision decision;
    struct rule request; /* borrows its name from net->names until the next look-up */
};

/* Judges a connection by its address, and by each name that has returned that address. */
struct verdict net_judge(const struct net *net, enum scheme scheme, const struct peer *peer);
long net_deny(struct net *net, const struct verdict *verdict); /* reports it, and returns -EACCES */

/* Reads the address of a connect or a send. The unspecified address means loopback, and is rewritten. */
MUST_USE int net_destination(struct call *call, int domain, struct peer *out);

enum side { SIDE_DENIED, SIDE_PRIVATE, SIDE_HOST };

/* Where a bind belongs. For the host, *where may be narrowed from a wildcard to the address that a rule
 * names, and *rule is that rule. A denial has been reported. */
enum side binding_choose(struct net *net, const struct call *call, enum scheme scheme, struct peer *where,
                         const struct rule **rule);
long binding_failed(struct net *net, const struct rule *rule, const struct peer *where,
                    int error); /* tells the user */

MUST_USE int tcp_check_idle(const struct call *call, int busy); /* `busy` is the error for a socket in use */
long tcp_create(struct call *call);
long tcp_connect(struct call *call);
long tcp_bind(struct call *call);
MUST_USE int tcp_check_listen(struct call *call);

MUST_USE int udp_aim(struct call *call, bool connecting); /* checks `address`, and readies the relay for it */
long udp_bind(struct call *call);
void udp_forget_probes(struct net *net, const char *name); /* a TCP connect to `name` shows what they were */
void udp_report_probes(struct net *net);
