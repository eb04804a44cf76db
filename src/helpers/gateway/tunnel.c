/* The server is found by the name in the hello, whatever address the program chose. Otherwise a granted name
 * would open the way to any server that ignores it. */
#include "helpers/gateway/tunnel.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

#include "base/fd.h"
#include "helpers/gateway/patience.h"
#include "helpers/gateway/pinning.h"
#include "helpers/gateway/pump.h"
#include "helpers/gateway/report.h"
#include "policy/web.h"

enum { TUNNELS_MAX = 1024, STACK_BYTES = 256 * 1024, ROUTES_MAX = 32, HEAD_START_MS = 200, KEEPALIVE_S = 60 };

static atomic_uint tunnel_count;

struct route {
    struct address address;
    const struct rule *rule; /* the rule that allows the connection */
};

struct routes {
    struct route items[ROUTES_MAX];
    size_t len;
    struct route refused; /* the first address that is not allowed, with the deny rule if there is one */
};

static struct rule request_for(const struct tunnel_order *order, enum scheme scheme,
                               const struct address *address) {
    const char *name = order->hello.name.text;
    return (struct rule){ .scheme = scheme,
                          .actions = ACTION_CONNECT,
                          .endpoint = endpoint_of(*name ? name : NULL, address, order->port) };
}

static void report_route(const struct tunnel_order *order, const struct route *route, enum pin_check pin) {
    struct rule request = request_for(order, route->rule->scheme, &route->address);
    report_tunnel(&request, pin);
}

static void report_failure(const struct tunnel_order *order, const struct err *e) {
    struct rule request = request_for(order, SCHEME_TLS, &order->address);
    AUTO_BUF struct buf target = { 0 };
    endpoint_format(&target, &request.endpoint, 0);
    report_refusal(buf_text(&target), e);
}

static void consider(const struct tunnel_order *order, struct address address, struct routes *routes) {
    struct rule request = request_for(order, SCHEME_TLS, &address);
    struct decision decision = web_decide_tunnel(order->authority, &request.endpoint);
    if (decision.allowed && routes->len < ROUTES_MAX)
        routes->items[routes->len++] = (struct route){ address, decision.rule };
    else if (!decision.allowed && routes->refused.address.family == FAMILY_NONE)
        routes->refused = (struct route){ address, decision.rule };
}

static int find_routes(const struct tunnel_order *order, struct routes *routes, struct err *e) {
    const char *name = order->hello.name.text;
    if (!*name) {
        consider(order, order->address, routes);
        return 0;
    }
    struct addrinfo *found = NULL;
    int error = getaddrinfo(name, NULL, &(struct addrinfo){ .ai_socktype = SOCK_STREAM }, &found);
    if (error)
        return err_set(e, "cannot look up %s: %s", name, gai_strerror(error));
    for (const struct addrinfo *each = found; each; each = each->ai_next) {
        const void *where = each->ai_addr;
        if (each->ai_family == AF_INET)
            consider(order, address_from_ipv4(&((const struct sockaddr_in *)where)->sin_addr), routes);
        else if (each->ai_family == AF_INET6)
            consider(order, address_from_ipv6(&((const struct sockaddr_in6 *)where)->sin6_addr), routes);
    }
    freeaddrinfo(found);
    return 0;
}

/* Returns a socket that is on its way, or -1 with errno set. */
static int start_connecting(const struct address *address, uint16_t port) {
    struct sockaddr_in four = { .sin_family = AF_INET, .sin_port = htons(port) };
    struct sockaddr_in6 six = { .sin6_family = AF_INET6, .sin6_port = htons(port) };
    memcpy(&four.sin_addr, address->bytes, sizeof four.sin_addr);
    memcpy(&six.sin6_addr, address->bytes, sizeof six.sin6_addr);
    bool is_four = address->family == FAMILY_IPV4;
    AUTO_FD int fd = socket(is_four ? AF_INET : AF_INET6, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    int result = is_four ? connect(fd, (struct sockaddr *)&four, sizeof four)
                         : connect(fd, (struct sockaddr *)&six, sizeof six);
    return result == 0 || errno == EINPROGRESS ? fd_move(&fd) : -1;
}

/* Attempts to connect, one for each route that has been tried. */
struct race {
    struct pollfd attempts[ROUTES_MAX];
    size_t started, running;
    int error; /* of the last that failed */
};

static void race_done(struct race *race) {
    for (size_t i = 0; i < race->started; i++)
        fd_drop(&race->attempts[i].fd);
}

/* Returns an attempt that has succeeded, or NULL. */
static struct pollfd *race_wait(struct race *race, int timeout_ms) {
    if (poll(race->attempts, race->started, timeout_ms) <= 0)
        return NULL;
    for (struct pollfd *attempt = race->attempts; attempt < race->attempts + race->started; attempt++) {
        if (!attempt->revents)
            continue;
        if (getsockopt(attempt->fd, SOL_SOCKET, SO_ERROR, &race->error, &(socklen_t){ sizeof(int) }) < 0)
            race->error = errno;
        if (!race->error)
            return attempt;
        fd_drop(&attempt->fd);
        race->running--;
    }
    return NULL;
}

/* Each route gets a head start on the next, so an address that never answers costs little. Returns a socket.
 */
static int dial(const struct route *routes, size_t count, uint16_t port, const struct route **taken,
                struct err *e) {
    CLEANUP(race_done) struct race race = { 0 };
    uint64_t deadline_ms = patience_deadline_ms();
    while (race.started < count || race.running) {
        int left_ms = patience_left_ms(deadline_ms);
        if (!left_ms)
            return err_code(e, ETIMEDOUT, "cannot connect: no answer in %d seconds", PATIENCE_S);
        if (race.started < count) {
            int fd = start_connecting(&routes[race.started].address, port);
            race.attempts[race.started++] = (struct pollfd){ .fd = fd, .events = POLLOUT };
            if (fd < 0) {
                race.error = errno;
                continue;
            }
            race.running++;
        }
        struct pollfd *winner = race_wait(&race, race.started < count ? HEAD_START_MS : left_ms);
        if (winner) {
            *taken = &routes[winner - race.attempts];
            return fd_move(&winner->fd);
        }
    }
    errno = race.error;
    return err_sys(e, "cannot connect");
}

/* A relay should add no delay, and a peer that has vanished should not hold a tunnel for ever. A tunnel works
 * without either, so failures are ignored. */
static void tune(int fd) {
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){ KEEPALIVE_S }, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){ 1 }, sizeof(int));
}

static void pass_through(const struct tunnel_order *order, const struct route *route, int server,
                         enum pin_check pin) {
    report_route(order, route, pin);
    pump_run((struct pump_end){ .fd = order->client }, (struct pump_end){ .fd = server });
}

static void stand_between(const struct tunnel_order *order, const struct route *route, SSL *server) {
    report_route(order, route, PIN_HELD);
    struct err e;
    AUTO_SSL SSL *client = pinning_accept(order, server, &e);
    if (client)
        pump_run((struct pump_end){ order->client, client }, (struct pump_end){ SSL_get_fd(server), server });
    else
        report_failure(order, &e);
}

/* May replace `*server`. */
static int carry_pinned(const struct tunnel_order *order, const struct route *route, int *server,
                        struct err *e) {
    struct pinning pinning;
    if (pinning_check(order, *server, route->rule->pin, &pinning, e) < 0) {
        if (pinning.check == PIN_FAILED)
            report_route(order, route, PIN_FAILED);
        return -1;
    }
    if (pinning.check == PIN_HELD) {
        stand_between(order, route, pinning.server);
        SSL_free(pinning.server);
        return 0;
    }
    fd_drop(server);
    *server = dial(route, 1, order->port, &route, e);
    if (*server < 0)
        return -1;
    tune(*server);
    pass_through(order, route, *server, PIN_PROBED);
    return 0;
}

/* Fails only while the program has been sent nothing. */
static int carry(const struct tunnel_order *order, struct err *e) {
    struct routes routes = { 0 };
    if (find_routes(order, &routes, e) < 0)
        return -1;
    if (!routes.len) {
        struct rule request = request_for(order, SCHEME_TLS, &routes.refused.address);
        report_denial(&request, routes.refused.rule);
        tunnel_refuse(order->client);
        return 0;
    }
    const struct route *route = NULL;
    AUTO_FD int server = dial(routes.items, routes.len, order->port, &route, e);
    if (server < 0)
        return -1;
    tune(server);
    tune(order->client);
    if (route->rule->pin)
        return carry_pinned(order, route, &server, e);
    pass_through(order, route, server, PIN_ABSENT);
    return 0;
}

/* `failure` may be NULL. */
static void finish(struct tunnel_order *order, const struct err *failure) {
    if (failure) {
        report_failure(order, failure);
        tunnel_refuse(order->client);
    }
    fd_drop(&order->client);
    free(order);
    atomic_fetch_sub(&tunnel_count, 1);
}

static void *run(void *order) {
    struct err e;
    finish(order, carry(order, &e) < 0 ? &e : NULL);
    return NULL;
}

/* Unlike thread_start(), this makes a detached thread with a small stack. */
static int start_thread(struct tunnel_order *order, struct err *e) {
    sigset_t all;
    sigfillset(&all);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setsigmask_np(&attributes, &all);
    pthread_t thread;
    int error = pthread_create(&thread, &attributes, run, order);
    pthread_attr_destroy(&attributes);
    return error ? err_code(e, error, "cannot start a thread: %s", strerror(error)) : 0;
}

void tunnel_start(const struct tunnel_order *order) {
    struct tunnel_order *own = mem_alloc(1, sizeof *own);
    *own = *order;
    struct err e;
    if (atomic_fetch_add(&tunnel_count, 1) >= TUNNELS_MAX) {
        err_fill(&e, EMFILE, "%d TLS connections are open already", TUNNELS_MAX);
        err_fill_hint(&e, "the program must close some before it opens more");
        finish(own, &e);
    } else if (start_thread(own, &e) < 0) {
        finish(own, &e);
    }
}

void tunnel_refuse(int client) {
    static const uint8_t alert[] = { SSL3_RT_ALERT, 3, 3, 0, 2, SSL3_AL_FATAL, TLS1_AD_ACCESS_DENIED };
    send(client, alert, sizeof alert, MSG_DONTWAIT | MSG_NOSIGNAL);
    shutdown(client, SHUT_WR);
    /* Closing a socket with unread bytes resets the connection, and the alert could be lost. */
    char unread[4096];
    for (size_t i = 0; i < 2 * (HELLO_MAX_BYTES / sizeof unread); i++)
        if (recv(client, unread, sizeof unread, MSG_DONTWAIT) <= 0)
            break;
}
