/* While a TLS handshake waits for the program, libmicrohttpd goes on taking its socket to be ready, and the
 * loop would spin. So the connection is suspended between its steps, and the door watches it. The library
 * asks that connections be suspended only from its callbacks, but it makes no callback at this stage.
 * Suspending between its runs, on its only thread, is just as safe. */
#include <sys/epoll.h>

#include "helpers/gateway/exchange.h"

static bool is_over(gnutls_session_t session) {
    char *description = gnutls_session_get_desc(session);
    bool has_one = description;
    gnutls_free(description);
    return has_one;
}

void handshake_note(const struct client *client) {
    struct gateway *g = client->gateway;
    VEC_PUSH(&g->arena, &g->shaking, client->fd);
}

void handshake_resume(const struct client *client) {
    epoll_ctl(client->gateway->door_epoll, EPOLL_CTL_DEL, client->fd, NULL);
    MHD_resume_connection(client->connection);
    handshake_note(client);
}

void handshakes_suspend(struct gateway *g) {
    VEC_FOR (fd, &g->shaking) {
        const struct client *client = g->clients[*fd];
        if (!client || !client->connection || is_over(server_session(client)))
            continue;
        struct epoll_event event = { gnutls_record_get_direction(server_session(client)) ? EPOLLOUT : EPOLLIN,
                                     { .fd = *fd } };
        if (epoll_ctl(g->door_epoll, EPOLL_CTL_ADD, *fd, &event) == 0)
            MHD_suspend_connection(client->connection);
    }
    g->shaking.len = 0;
}
