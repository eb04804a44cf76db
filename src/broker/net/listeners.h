/* The listeners that rules give a name=. They exist before the program starts, and reach it as LISTEN_FDS. */
#pragma once

#include "broker/net/peer.h"

struct listener {
    struct peer where;
    int fd;
    bool adopted; /* the program asked to bind there, and was given this */
};

/* In the order of the plan's. Empty when zeroed. */
struct listeners {
    struct listener *items;
    size_t len;
};

MUST_USE int listeners_open(const struct plan *plan, struct listeners *out, struct err *e);
void listeners_done(struct listeners *listeners);
