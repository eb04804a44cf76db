/* connect, bind and listen. */
#include "broker/call.h"

#include <errno.h>
#include <fcntl.h>

static int take_arguments(struct call *call) {
    int result = call_take_socket(call);
    return result < 0 ? result : call_read_address(call, call->data.args[1], call_int(call, 2));
}

/* Asking again is also how a waiting connect learns its result. */
static long attempt_connect(struct call *call) {
    int flags = fcntl(call->socket, F_GETFL);
    bool blocking = !(flags & O_NONBLOCK);
    if (flags < 0 || (blocking && fcntl(call->socket, F_SETFL, flags | O_NONBLOCK) < 0))
        return -errno;
    int error = connect(call->socket, &call->address.any, call->address.len) < 0 ? errno : 0;
    if (error == EINTR)
        error = call->domain == AF_UNIX ? EAGAIN : EINPROGRESS;
    if (!blocking)
        return -error;
    fcntl(call->socket, F_SETFL, flags);
    if (error == EINPROGRESS || error == EALREADY)
        return parking_enter(call, attempt_connect, true, -EINPROGRESS);
    if (error == EAGAIN && call->domain == AF_UNIX) /* a full backlog, which poll cannot wait for */
        return parking_enter(call, attempt_connect, false, -EAGAIN);
    return -error;
}

/* A foreign socket came as a standard stream or from a granted peer. It may be used, but not aimed. */
long sockets_connect(struct call *call) {
    int result = take_arguments(call);
    if (result == 0 && call->foreign)
        result = -EACCES;
    if (result == 0 && unix_names_path(call))
        result = unix_aim(call);
    return result < 0 ? result : attempt_connect(call);
}

long sockets_bind(struct call *call) {
    int result = take_arguments(call);
    if (result < 0 || call->foreign)
        return result < 0 ? result : -EACCES;
    if (unix_names_path(call))
        return unix_bind(call);
    return bind(call->socket, &call->address.any, call->address.len) < 0 ? -errno : 0;
}

long sockets_listen(struct call *call) {
    int result = call_take_socket(call);
    int listening = 0;
    if (result < 0)
        return result;
    if (call->foreign && (getsockopt(call->socket, SOL_SOCKET, SO_ACCEPTCONN, &listening,
                                     &(socklen_t){ sizeof listening }) < 0 ||
                          !listening))
        return -EACCES;
    return listen(call->socket, call_int(call, 1)) < 0 ? -errno : 0;
}
