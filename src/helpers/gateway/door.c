/* The door is where every new connection of the program's arrives. It waits until the first bytes show
 * whether this is TLS or plain HTTP, and then hands the connection to a tunnel or to the HTTP server. The
 * bytes are only peeked at. */
#include <errno.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "helpers/gateway/exchange.h"
#include "helpers/gateway/report.h"
#include "helpers/gateway/tunnel.h"
#include "policy/web.h"

enum { BATCH = 64 };

static void dismiss(struct client *client) {
    close(client->fd);
    client_free(client);
}

void door_admit(struct gateway *g, int fd, const struct gateway_arrival *arrival) {
    struct client *client = client_new(g, fd, arrival);
    struct epoll_event event = { EPOLLIN | EPOLLRDHUP | EPOLLET, { .fd = fd } };
    if (g->client_count <= MAX_CLIENTS && epoll_ctl(g->door_epoll, EPOLL_CTL_ADD, fd, &event) == 0)
        return;
    struct err e;
    err_fill(&e, 0, "the program has more than the limit of %d HTTP connections open", MAX_CLIENTS);
    client_report(client, &e);
    dismiss(client);
}

static void route_tls(struct client *client, const struct hello *hello) {
    struct gateway *g = client->gateway;
    client->is_tls = true;
    client->scheme = URL_HTTPS;
    client->name = hello->name;
    const struct rule request = { .scheme = SCHEME_TLS,
                                  .actions = ACTION_CONNECT,
                                  .endpoint = client_destination(client) };
    enum web_way way = web_way(&g->authority, &request.endpoint, URL_HTTPS);
    if (way == WAY_HTTP || way == WAY_SECRET) {
        server_admit(client);
    } else if (way == WAY_CLOSED) {
        report_denial(&request, authority_forbids(&g->authority, &request));
        tunnel_refuse(client->fd);
        dismiss(client);
    } else {
        const struct tunnel_order order = { &g->authority,           g->issuer,           client->fd, *hello,
                                            client->arrival.address, client->arrival.port };
        client_free(client);
        tunnel_start(&order);
    }
}

static void look(struct client *client, bool has_left) {
    static uint8_t bytes[HELLO_MAX_BYTES];
    struct hello hello;
    struct err e;
    ssize_t len = recv(client->fd, bytes, sizeof bytes, MSG_PEEK | MSG_DONTWAIT);
    if (len < 0 && errno == EAGAIN)
        return;
    if (len > 0 && !client->has_spoken)
        client->deadline_ms = client->gateway->now_ms + STALL_MS;
    client->has_spoken = true;
    bool is_tls = len > 0 && bytes[0] == HELLO_FIRST_BYTE;
    int whole = is_tls ? hello_parse(bytes, (size_t)len, &hello, &e) : len > 0;
    if (whole == 0 && is_tls && !has_left)
        return;
    epoll_ctl(client->gateway->door_epoll, EPOLL_CTL_DEL, client->fd, NULL);
    if (whole < 0) {
        client_report(client, &e);
        tunnel_refuse(client->fd);
    }
    if (whole <= 0)
        dismiss(client);
    else if (is_tls)
        route_tls(client, &hello);
    else
        server_admit(client);
}

void door_serve(struct gateway *g) {
    struct epoll_event events[BATCH];
    int count = epoll_wait(g->door_epoll, events, BATCH, 0);
    for (int i = 0; i < count; i++) {
        struct client *client = g->clients[events[i].data.fd];
        if (client->is_served)
            handshake_resume(client);
        else
            look(client, events[i].events & ~(uint32_t)EPOLLIN);
    }
}

static void expire(struct client *client) {
    struct err e;
    err_fill(&e, 0, "the program stalled: its %s was not whole in %d seconds",
             client->is_served ? "request" : "TLS hello", STALL_MS / 1000);
    client->deadline_ms = 0;
    if (client->has_spoken)
        client_report(client, &e);
    if (client->is_served) {
        server_refuse_stalled(client);
        return;
    }
    epoll_ctl(client->gateway->door_epoll, EPOLL_CTL_DEL, client->fd, NULL);
    if (client->has_spoken)
        tunnel_refuse(client->fd);
    dismiss(client);
}

void door_sweep(struct gateway *g) {
    for (size_t fd = 0; fd < g->client_slots; fd++) {
        struct client *client = g->clients[fd];
        if (client && client->deadline_ms && client->deadline_ms <= g->now_ms)
            expire(client);
        else if (client && client->exchange)
            exchange_sweep(client->exchange);
    }
}
