#include "monitor/net/wires.h"

#include <errno.h>
#include <inttypes.h>
#include <linux/kcmp.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "monitor/net/net.h"
#include "policy/ipc.h"

static const struct rule *find_port(const rule_vec *rules, uint16_t port) {
    VEC_FOR (rule, rules)
        if (port && rule->port == port)
            return rule;
    return NULL;
}

static const struct rule *find_unix(const rule_vec *rules, const char *guest, const char *folder) {
    const char *name = path_within(guest, folder);
    const struct rule *rule = name ? ipc_find(rules, name) : NULL;
    return rule && !rule->port ? rule : NULL;
}

static const struct wire *wire_of(const struct monitor *monitor, const struct rule *call) {
    if (monitor->service)
        VEC_FOR (wire, &monitor->service->wires)
            if (text_equal(wire->call, call->word))
                return wire;
    struct err e;
    err_fill(&e, 0, "nothing is wired to \"ipc call %s\"", call->word);
    err_fill_hint(&e, "run this capsule in a stack, with 'ambit up'");
    events_note(monitor->events, &e);
    return NULL;
}

/* The socket goes to a namespace that holds only the listener, and the monitor chooses the address. */
static long dial(struct call *call, const struct wire *wire) {
    const struct service_link *service = call->monitor->service;
    if (call->namespace != wire->cookie) {
        int result = tcp_check_idle(call, EISCONN);
        if (result == 0)
            result = swap_socket(call, switchboard_take(&service->board, wire->line, call->domain));
        if (result < 0)
            return result;
        socket_set_option(call->socket, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    }
    call->address = peer_format(&(struct peer){ service_address(service->number), wire->port }, call->domain);
    return sockets_attempt_connect(call);
}

long wires_connect_port(struct call *call, const struct peer *peer) {
    const struct monitor *monitor = call->monitor;
    if (!monitor->plan->has_ipc_ports || !peer_is(peer, ADDRESS_LOOPBACK))
        return WIRES_PASS;
    const struct rule *rule = find_port(&monitor->plan->calls, peer->port);
    if (rule) {
        const struct wire *wire = wire_of(monitor, rule);
        return wire ? dial(call, wire) : -ECONNREFUSED;
    }
    rule = find_port(&monitor->plan->endpoints, peer->port);
    const struct listener *own = rule ? listeners_find(monitor->listeners, rule) : NULL;
    if (!own || !own->adopted)
        return WIRES_PASS;
    return dial(call, &(struct wire){ NULL, own->line, own->where.port, socket_namespace(own->fd) });
}

static bool caller_holds(const struct call *call, int fd) {
    long size = call_status(call, "FDSize", 10);
    for (long number = 0; number < size; number++)
        if (syscall(SYS_kcmp, getpid(), call->tid, KCMP_FILE, fd, number) == 0)
            return true;
    return false;
}

int wires_bind_port(struct call *call, const struct peer *where) {
    const struct rule *rule = find_port(&call->monitor->plan->endpoints, where->port);
    struct listener *waiting = rule ? listeners_find(call->monitor->listeners, rule) : NULL;
    if (!waiting || !(peer_is(where, ADDRESS_LOOPBACK) || peer_is(where, ADDRESS_UNSPECIFIED)))
        return WIRES_PASS;
    /* With one queue behind both of its sockets, a server could block in accept() on the second. */
    if (waiting->adopted && waiting->adopter_domain != call->domain && caller_holds(call, waiting->fd))
        return WIRES_PASS;
    int result = tcp_check_idle(call, EINVAL);
    return result < 0 ? result : sockets_adopt(call, waiting);
}

/* The server sees this name as its peer's address. A socket has only one, so a name of the program's own
 * choosing must not get through. */
static int name_caller(struct call *call) {
    static uint64_t count;
    const struct service_link *service = call->monitor->service;
    struct socket_address name = { .local.sun_family = AF_UNIX };
    struct socket_address present = { .len = sizeof present.local };
    char *text = name.local.sun_path + 1;
    const size_t room = sizeof name.local.sun_path - 1;
    size_t own = (size_t)snprintf(text, room, "ambit/%s/%" PRIu64 "/", service->name, service->instance);
    (void)snprintf(text + own, room - own, "%" PRIu64, ++count);
    size_t start = offsetof(struct sockaddr_un, sun_path) + 1;
    if (bind(call->socket, &name.any, (socklen_t)(start + strlen(text))) == 0)
        return 0;
    bool is_named_so = getsockname(call->socket, &present.any, &present.len) == 0 &&
                       memcmp(&present.local, &name.local, start + own) == 0;
    return is_named_so ? 0 : -EACCES;
}

int wires_aim_unix(struct call *call, const char *guest) {
    const struct monitor *monitor = call->monitor;
    const struct rule *rule = find_unix(&monitor->plan->calls, guest, PLAN_CALLS);
    const struct rule *own = find_unix(&monitor->plan->endpoints, guest, PLAN_ENDPOINTS);
    if (!rule && !(own && monitor->service))
        return WIRES_PASS;
    const struct wire *wire = rule ? wire_of(monitor, rule)
                                   : &(struct wire){ .line = listeners_find(monitor->listeners, own)->line };
    int result = wire ? name_caller(call) : -ECONNREFUSED;
    return result < 0 ? result : switchboard_take(&monitor->service->board, wire->line, AF_UNIX);
}

int wires_bind_unix(struct call *call, const char *guest) {
    const struct rule *rule = find_unix(&call->monitor->plan->endpoints, guest, PLAN_ENDPOINTS);
    if (!rule)
        return WIRES_PASS;
    if (call->type != SOCK_STREAM)
        return -EPROTOTYPE;
    sandbox_bind_private(call->monitor->sandbox, -1, "/", guest, 0); /* something to chmod and unlink */
    return sockets_adopt(call, listeners_find(call->monitor->listeners, rule));
}
