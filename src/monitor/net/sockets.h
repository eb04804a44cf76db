/* The socket calls, whatever the family. */
#pragma once

#include "monitor/core/call.h"

long sockets_attempt_connect(struct call *call);              /* to `address`, which has been checked */
MUST_USE int sockets_aim(struct call *call, bool connecting); /* checks `address`, for any socket but TCP */
long sockets_connect(struct call *call);
long sockets_bind(struct call *call);
long sockets_listen(struct call *call);
long sockets_set_linger(struct call *call);
MUST_USE int sockets_adopt(struct call *call, struct listener *listener); /* in place of the call's socket */

long send_serve(struct call *call);

bool unix_names_path(const struct call *call);
MUST_USE int
unix_aim(struct call *call); /* checks `address`, and points it at the very file that was checked */
long unix_bind(struct call *call);
void unix_remove_bound(struct monitor *monitor);
