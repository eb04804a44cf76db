#include "net/listeners.h"

#include <errno.h>
#include <poll.h>

#include "base/fd.h"
#include "base/local.h"
#include "base/text.h"
#include "net/inherited.h"

static enum listener_kind kind_of(const struct rule *rule) {
    if (rule->scheme != SCHEME_IPC)
        return LISTENER_HOST;
    return rule->port ? LISTENER_PORT : LISTENER_UNIX;
}

static const char *name_of(struct arena *a, const struct rule *rule) {
    return rule->scheme == SCHEME_IPC ? rule->word : rule_text(a, rule);
}

struct listener *listeners_find(const struct listeners *listeners, const struct rule *rule) {
    AUTO_ARENA struct arena a = { 0 };
    const char *name = name_of(&a, rule);
    VEC_FOR (listener, listeners)
        if (listener->kind == kind_of(rule) && listener->name && text_equal(listener->name, name))
            return listener;
    return NULL;
}

/* Takes `fresh`, which may be -1. */
static int listen_at(int fresh, const struct peer *where) {
    const struct socket_address address = peer_format(where, peer_domain(where));
    AUTO_FD int fd = fresh;
    if (fd < 0 || socket_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) < 0 ||
        (peer_domain(where) == AF_INET6 && socket_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0) < 0) ||
        bind(fd, &address.any, address.len) < 0 || listen(fd, SOMAXCONN) < 0)
        return -1;
    return fd_move(&fd);
}

static int listen_on_host(const struct peer *where) {
    return listen_at(socket(peer_domain(where), SOCK_STREAM | SOCK_CLOEXEC, 0), where);
}

void listener_explain_failure(const struct rule *rule, const struct peer *where, int error, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_BUF struct buf address = { 0 };
    address_format(&address, &where->address);
    err_fill(e, error, "cannot listen on %s:%u for \"%s\": %s", address.data, where->port,
             rule_text(&a, rule), strerror(error));
    if (error == EADDRINUSE)
        err_fill_hint(e, "stop what is using the port ('ss -lpn' shows it), or choose another");
    else if (error == EACCES)
        err_fill_hint(e, "use a port above 1023, or lower the sysctl net.ipv4.ip_unprivileged_port_start");
    else if (error == EADDRNOTAVAIL)
        err_fill_hint(e, "this host does not have that address");
}

/* Without a name it is for a program that will bind for itself, and any such program can use an IPv4 socket.
 */
static int open_host(const struct rule *rule, struct listener *out, struct err *e) {
    out->fd = inherited_take(rule, &out->where);
    out->is_inherited = out->fd >= 0;
    if (out->is_inherited) {
        out->is_ipv6_only = socket_option(out->fd, IPPROTO_IPV6, IPV6_V6ONLY) == 1;
        return 0;
    }
    out->where = (struct peer){ rule->endpoint.network.base, rule->endpoint.ports.first };
    if (endpoint_is_localhost(&rule->endpoint))
        out->where = peer_loopback(FAMILY_IPV4, out->where.port);
    else if (rule->endpoint.kind == HOST_ANY)
        out->where.address = (struct address){ .family = rule->listener ? FAMILY_IPV6 : FAMILY_IPV4 };
    out->fd = listen_on_host(&out->where);
    if (out->fd < 0 && errno == EAFNOSUPPORT && rule->endpoint.kind == HOST_ANY) {
        out->where.address.family = FAMILY_IPV4;
        out->fd = listen_on_host(&out->where);
    }
    if (out->fd >= 0)
        return 0;
    listener_explain_failure(rule, &out->where, errno, e);
    return -1;
}

static int open_port(const struct rule *rule, struct switchboard *board, struct listener *out,
                     struct err *e) {
    out->where = (struct peer){ { .family = FAMILY_IPV4 }, rule->port };
    if (switchboard_set(board, &out->line, -1, e) < 0)
        return -1;
    int fresh = switchboard_take(board, out->line, AF_INET);
    errno = -fresh;
    out->fd = listen_at(fresh < 0 ? -1 : fresh, &out->where);
    return out->fd < 0 ? err_sys(e, "cannot open the endpoint '%s'", rule->word) : 0;
}

static int open_unix(struct switchboard *board, struct listener *out, struct err *e) {
    AUTO_FD int file = -1;
    AUTO_FD int fd = local_listen_unnamed(&file);
    if (fd < 0)
        return err_sys(e, "cannot make an endpoint's socket in /dev/shm or /tmp");
    if (board && switchboard_set(board, &out->line, file, e) < 0)
        return -1;
    fd_drop_hastily(&out->fd);
    out->fd = fd_move(&fd);
    return 0;
}

static void push(struct listeners *listeners, const struct listener *listener) {
    listeners->items = mem_resize(listeners->items, listeners->len + 1, sizeof *listener);
    listeners->items[listeners->len++] = *listener;
}

int listeners_add(struct listeners *listeners, const struct rule *rule, struct switchboard *board,
                  struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    struct listener listener = { .kind = kind_of(rule), .fd = -1 };
    if (listeners_find(listeners, rule))
        return 0;
    int result = listener.kind == LISTENER_HOST   ? open_host(rule, &listener, e)
                 : listener.kind == LISTENER_PORT ? open_port(rule, board, &listener, e)
                                                  : open_unix(board, &listener, e);
    if (result < 0)
        return -1;
    listener.name = mem_strdup(name_of(&a, rule));
    push(listeners, &listener);
    return 0;
}

int listeners_inherit(struct listeners *listeners, const struct authority *authority, struct err *e) {
    VEC_FOR (rule, &authority->allow)
        if (rule->scheme == SCHEME_TCP && rule->actions == ACTION_LISTEN &&
            rule->endpoint.ports.first == rule->endpoint.ports.last && inherited_offers(rule) &&
            !authority_forbids(authority, rule) && listeners_add(listeners, rule, NULL, e) < 0)
            return -1;
    return 0;
}

void listeners_keep(struct listeners *listeners, int fd) {
    struct listener listener = { .fd = fd,
                                 .is_ipv6_only = socket_option(fd, IPPROTO_IPV6, IPV6_V6ONLY) == 1 };
    if (peer_of_socket(fd, &listener.where) == 0)
        push(listeners, &listener);
    else
        fd_drop(&listener.fd);
}

bool listener_is_open(const struct listener *listener) {
    return poll(&(struct pollfd){ listener->fd, POLLRDHUP, 0 }, 1, 0) == 0;
}

int listener_reopen(struct listener *listener, struct switchboard *board, struct err *e) {
    if (listener->kind == LISTENER_UNIX && !listener_is_open(listener))
        return open_unix(board, listener, e);
    if (!listener_is_open(listener) ||
        socket_option(listener->fd, SOL_SOCKET, SO_ACCEPTCONN) != 1) /* it may even be connected */
        (void)!connect(listener->fd, &(struct sockaddr){ .sa_family = AF_UNSPEC }, sizeof(struct sockaddr));
    return listen(listener->fd, SOMAXCONN) < 0
               ? err_sys(e, "cannot listen on port %u again", listener->where.port)
               : 0;
}

void listeners_remove(struct listeners *listeners, size_t index) {
    fd_drop_hastily(&listeners->items[index].fd);
    free(listeners->items[index].name);
    listeners->items[index] = listeners->items[--listeners->len];
}

void listeners_done(struct listeners *listeners) {
    while (listeners->len > 0)
        listeners_remove(listeners, listeners->len - 1);
    free(listeners->items);
    listeners->items = NULL;
}
