/* Once the server has agreed to a WebSocket, moves bytes between the program's socket and the two queues. */
#include <errno.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include "helpers/gateway/exchange.h"

enum { BATCH = 64 };

static int watch(const struct exchange *x, int operation) {
    struct epoll_event event = { EPOLLIN | EPOLLOUT | EPOLLET, { .fd = x->client->fd } };
    return epoll_ctl(x->client->gateway->websocket_epoll, operation, x->upgraded_fd, &event);
}

/* Watching it anew gives an event, so the work happens outside libcurl's callbacks. */
void websocket_wake(const struct exchange *x) {
    watch(x, EPOLL_CTL_MOD);
}

static void finish(struct exchange *x) {
    struct MHD_UpgradeResponseHandle *upgrade = x->upgrade;
    watch(x, EPOLL_CTL_DEL);
    x->upgrade = NULL;
    upstream_stop(x);
    MHD_upgrade_action(upgrade, MHD_UPGRADE_ACTION_CLOSE);
}

/* These return false once the connection is over. */
static bool pull(struct exchange *x) {
    for (size_t room = 0; !x->upload.has_ended && (room = queue_room(&x->upload)) > 0;) {
        ssize_t len = recv(x->upgraded_fd, buf_reserve(&x->upload.bytes, room), room, MSG_DONTWAIT);
        if (len < 0)
            return errno == EAGAIN;
        buf_commit(&x->upload.bytes, (size_t)len);
        x->upload.has_ended = len == 0;
    }
    return !x->upload.has_ended || queue_left(&x->upload) > 0;
}

static bool push(struct exchange *x) {
    struct queue *q = &x->download;
    while (queue_left(q) > 0) {
        ssize_t len =
            send(x->upgraded_fd, q->bytes.data + q->taken, queue_left(q), MSG_DONTWAIT | MSG_NOSIGNAL);
        if (len < 0)
            return errno == EAGAIN;
        q->taken += (size_t)len;
    }
    return !q->has_ended;
}

void websocket_serve(struct gateway *g) {
    struct epoll_event events[BATCH];
    int count = epoll_wait(g->websocket_epoll, events, BATCH, 0);
    for (int i = 0; i < count; i++) {
        const struct client *client = g->clients[events[i].data.fd];
        struct exchange *x = client ? client->exchange : NULL;
        if (!x || !x->upgrade)
            continue;
        if (push(x) && pull(x))
            upstream_resume(x);
        else
            finish(x);
    }
}

static void on_upgraded(void *context, __attribute__((unused)) struct MHD_Connection *connection,
                        __attribute__((unused)) void *request, const char *early, size_t early_len,
                        MHD_socket fd, struct MHD_UpgradeResponseHandle *upgrade) {
    struct exchange *x = context;
    x->upgrade = upgrade;
    x->upgraded_fd = fd;
    if (early_len > 0)
        buf_add(&x->upload.bytes, early, early_len);
    if (watch(x, EPOLL_CTL_ADD) < 0)
        finish(x);
}

struct MHD_Response *websocket_response(struct exchange *x) {
    struct MHD_Response *response = MHD_create_response_for_upgrade(on_upgraded, x);
    if (response)
        MHD_add_response_header(response, "Upgrade", "websocket");
    return response;
}
