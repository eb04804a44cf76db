#include "net/inherited.h"

#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "policy/authority.h"

enum { FIRST_FD = 3, MAX_SOCKETS = 4096 };

struct inherited {
    int fd; /* -1 once it is taken */
    const char *name;
    struct peer where;
};

static struct arena arena;
static VEC(struct inherited) sockets;

/* 0 unless it is a number. */
static unsigned long number_in(const char *variable) {
    const char *text = getenv(variable);
    char *end = NULL;
    unsigned long number = text && *text >= '0' && *text <= '9' ? strtoul(text, &end, 10) : 0;
    return end && !*end ? number : 0;
}

static bool is_tcp_listener(int fd) {
    int domain = socket_option(fd, SOL_SOCKET, SO_DOMAIN);
    return (domain == AF_INET || domain == AF_INET6) &&
           socket_option(fd, SOL_SOCKET, SO_PROTOCOL) == IPPROTO_TCP &&
           socket_option(fd, SOL_SOCKET, SO_ACCEPTCONN) == 1;
}

void inherited_collect(void) {
    unsigned long count = number_in("LISTEN_FDS");
    if (count == 0 || count > MAX_SOCKETS || number_in("LISTEN_PID") != (unsigned long)getpid())
        return;
    const char *list = getenv("LISTEN_FDNAMES");
    char *names = list ? arena_strdup(&arena, list) : NULL;
    for (int fd = FIRST_FD; fd < FIRST_FD + (int)count; fd++) {
        struct inherited one = { .fd = fd, .name = strsep(&names, ":") };
        if (fcntl(fd, F_SETFD, FD_CLOEXEC) < 0)
            continue;
        if (is_tcp_listener(fd) && peer_of_socket(fd, &one.where) == 0) {
            VEC_PUSH(&arena, &sockets, one);
            continue;
        }
        err_say("closed the passed descriptor %d: it is not a listening TCP socket", fd);
        fd_drop(&one.fd);
    }
}

/* A name only chooses among sockets that the rule grants. */
static struct inherited *find(const struct rule *rule) {
    struct rule only = *rule;
    const struct authority authority = { .allow = { &only, 1, 1 } };
    struct inherited *found = NULL;
    VEC_FOR (one, &sockets) {
        const struct rule request = peer_request(&one->where, NULL, SCHEME_TCP, ACTION_LISTEN);
        if (one->fd < 0 || !authority_decide(&authority, &request).allowed)
            continue;
        if (!found || (rule->listener && one->name && text_equal(one->name, rule->listener)))
            found = one;
    }
    return found;
}

bool inherited_offers(const struct rule *rule) {
    return find(rule) != NULL;
}

int inherited_take(const struct rule *rule, struct peer *where) {
    struct inherited *found = find(rule);
    if (!found)
        return -1;
    *where = found->where;
    return fd_move(&found->fd);
}

void inherited_discard(void) {
    VEC_FOR (one, &sockets) {
        const struct rule request = peer_request(&one->where, NULL, SCHEME_TCP, ACTION_LISTEN);
        if (one->fd >= 0)
            err_say("closed a passed socket: no rule for that one port takes \"%s\"",
                    rule_text(&arena, &request));
        fd_drop(&one->fd);
    }
    memset(&sockets, 0, sizeof sockets);
    arena_done(&arena);
}
