#include "monitor/net/divert.h"

#include <errno.h>
#include <poll.h>

#include "base/deadline.h"
#include "base/fd.h"
#include "monitor/net/gateway.h"
#include "policy/web.h"

enum { HANDSHAKE_MS = 1000 };

bool divert_is_wanted(const struct net *net, const struct peer *peer, const struct verdict *verdict) {
    if (!net->monitor->gateway || (!verdict->decision.allowed && verdict->decision.rule))
        return false;
    enum web_way best = WAY_CLOSED;
    size_t cursor = 0;
    const char *name = NULL;
    do {
        const struct endpoint to = endpoint_of(name, &peer->address, peer->port);
        enum web_way way = web_way(net->authority, &to, URL_ANY);
        best = way > best ? way : best;
    } while ((name = names_next(&net->names, &peer->address, &cursor)));
    return best != WAY_CLOSED && best != WAY_DIRECT;
}

/* If the program itself serves that port privately, the listener takes another. */
static int stand_in(struct call *call, const struct peer *peer) {
    struct peer where = { peer->address, 0 };
    int fd = net_bind_inside(call->monitor, SOCK_STREAM, peer);
    if (fd >= 0)
        return fd;
    fd = net_bind_inside(call->monitor, SOCK_STREAM, &where);
    if (fd >= 0 && peer_of_socket(fd, &where) == 0)
        call->address = peer_format(&where, call->domain);
    return fd;
}

long divert_connect(struct call *call, const struct peer *peer) {
    if (!gateway_is_open(call->monitor->gateway))
        return -ECONNREFUSED;
    net_wake(net_of(call->monitor));
    AUTO_FD int listener = stand_in(call, peer);
    if (listener < 0)
        return listener;
    long result = sockets_attempt_connect(call);
    if (result != 0 && result != -EINPROGRESS && result != CALL_PARKED)
        return result;
    /* On a loopback the handshake is nearly always over by now. */
    AUTO_FD int accepted = deadline_await(listener, POLLIN, loop_now_ms() + HANDSHAKE_MS)
                               ? accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK)
                               : -1;
    if (accepted >= 0)
        gateway_pass(call->monitor, accepted,
                     &(struct gateway_arrival){ .address = peer->address, .port = peer->port });
    return result;
}
