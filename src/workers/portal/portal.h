/* The portal: the Varlink socket at PLAN_PORTAL. Each method turns the program's JSON into a request, and the
 * monitor decides it. The checks here serve only to give the program a clear error. */
#pragma once

#include "base/varlink.h"
#include "workers/worker.h"

#define PORTAL_FAILED "org.ambit.Failed"

/* The context of every method. */
struct portal {
    struct varlink_server server;
    json_t *capabilities;
    int link; /* to the spawner, until the program has asked for it; or -1 */
    uint32_t last_ticket;
    struct pending_pick *picks;
};

extern const struct varlink_interface capabilities_interface, spawner_interface, offers_interface,
    powerbox_interface, fetch_interface;

/* Answers `call` as the monitor replies to `trip`. On success the answer has the reply's descriptors, and its
 * text under `key` unless that is NULL. A failure is the error `denied` if the rules refuse it, and otherwise
 * `failed`. */
void portal_forward(struct varlink_call *call, struct round_trip *trip, const char *key, const char *denied,
                    const char *failed);

/* Answers the call that waits for this ORDER_PICKED, if it still does. Takes `fds`. */
void portal_finish_pick(struct portal *portal, const struct order *order, const int *fds);
