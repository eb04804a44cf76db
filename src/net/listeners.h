/* Listeners that exist before the program does: those that reach it as LISTEN_FDS and, in a stack, those that
 * outlast it. A program that binds where one is waiting is given that one, with its queue. */
#pragma once

#include "net/peer.h"
#include "net/switchboard.h"
#include "policy/authority.h"

enum listener_kind { LISTENER_HOST, LISTENER_PORT, LISTENER_UNIX }; /* the last two are ipc endpoints */

struct listener {
    enum listener_kind kind;
    char *name; /* of the endpoint, or of a host listener's whole rule; NULL for one that a program made */
    struct peer where;
    bool is_ipv6_only;
    bool is_inherited; /* from a service manager */
    uint32_t line;     /* on the switchboard, or 0 */
    int fd;
    int adopter_domain;
    bool adopted; /* the program asked to bind there, and was given this */
};

/* Empty when zeroed. Adding may move the items. */
struct listeners {
    struct listener *items;
    size_t len;
};

/* `rule` is a `tcp listen` for one port, or an `ipc serve`. */
struct listener *listeners_find(const struct listeners *listeners, const struct rule *rule);

/* Opens that rule's, unless it is there. Outside a stack, `board` is NULL. */
MUST_USE int listeners_add(struct listeners *listeners, const struct rule *rule, struct switchboard *board,
                           struct err *e);

/* Adds the sockets from a service manager that rules for one port grant, with or without a name. */
MUST_USE int listeners_inherit(struct listeners *listeners, const struct authority *authority, struct err *e);

/* Fills `e` for a bind under `rule` that failed with `error`. */
void listener_explain_failure(const struct rule *rule, const struct peer *where, int error, struct err *e);

/* Takes a listening socket of the host's. */
void listeners_keep(struct listeners *listeners, int fd);

/* Is it listening, and can it accept? A program may have shut it down. */
bool listener_is_open(const struct listener *listener);
MUST_USE int listener_reopen(struct listener *listener, struct switchboard *board, struct err *e);

void listeners_remove(struct listeners *listeners, size_t index);
void listeners_done(struct listeners *listeners);
