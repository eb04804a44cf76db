/* Turns the socket calls of a watched run into observations. */
#pragma once

#include "learn/observations.h"

/* Zero it and set `observations`. */
struct traffic {
    struct observations *observations;
    bool asked_resolver;
    VEC(uint64_t) unnumbered; /* the inodes of sockets that were bound to port 0 */
    VEC(uint16_t) own_ports;  /* those that the kernel chose, which differ from run to run */
};

bool traffic_is_watched(int number);

/* Takes a watched call, or a read, as it leaves. */
void traffic_note(struct traffic *t, const struct observed *call);
