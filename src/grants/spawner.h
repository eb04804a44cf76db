/* `service spawn`. Ambit starts itself again as the child's supervisor, which has the control socket as
 * descriptor 3. The first message there is a spawn_order with the child's three streams and its link, and the
 * second has two memfds. One is JSON: `capsule`, and the spawner's `allow`, `deny`, `cmd` and `root`. The
 * other has the arguments and rules that the program chose, as in workers/protocol.h. The socket's other end
 * then goes to the program. */
#pragma once

#include "grants/grants.h"

#define SPAWNER_SUPERVISOR "ambit-spawned" /* as argv[0] */

enum { SPAWNER_CONTROL = 3 };

struct spawn_order {
    unsigned depth;
    struct resources ceiling;
};

/* Starts a capsule that the rules let the program spawn. The child's supervisor reads `chosen`, and holds it
 * to both manifests. `out` gets the control socket and the link, which the caller closes even after a
 * failure. */
MUST_USE int spawner_start(struct grants *grants, const struct name *capsule, const int streams[3],
                           int chosen, int out[2], struct err *e);

void spawner_stop(struct grants *grants); /* ends its children, and waits a little for their receipts */

/* In the child's supervisor: tells the spawning program how it goes. Takes `notice`. */
void spawner_notify(int control, json_t *notice);
