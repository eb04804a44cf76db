/* Starts ambit-gateway, which carries what http and tls rules allow. monitor/net/gateway.h talks to it then.
 */
#pragma once

#include "base/loop.h"
#include "helper_control/gateway_protocol.h"
#include "helper_control/helper.h"

/* Zeroed until it is started. */
struct gateway {
    struct helper helper;
    struct buf trust[TRUST_FILES]; /* what the plan's trust files are to hold */
    struct watch reports;          /* the monitor's; `ready` is NULL unless the gateway is open */
    bool is_finishing;
};

/* What the gateway adds to requests under an `auth=` rule. */
struct gateway_secret {
    const char *name, *value;
    size_t size;
};
typedef VEC(struct gateway_secret) gateway_secret_vec;

/* Waits until it is ready. `typed` is as in `struct events`. Call gateway_done() even after a failure. */
MUST_USE int gateway_start(struct gateway *gateway, const struct plan *plan,
                           const gateway_secret_vec *secrets, bool typed, struct err *e);
void gateway_done(struct gateway *gateway);
