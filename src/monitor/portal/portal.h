/* The monitor's side of the portal. workers/portal/ has the side that reads the program's JSON. */
#pragma once

#include "monitor/core/worker.h"

/* Has a worker ready for the portal's first caller and, in a spawned capsule, one for its spawner. */
void portal_start(struct monitor *monitor);

request_handler portal_serve_fetch, portal_serve_pick, portal_serve_withdraw_pick, portal_serve_spawn;
request_handler held_serve_read_only_file, held_serve_read_only_folder, held_serve_pack, held_serve_unpack,
    held_serve_drop;
request_handler offers_serve_offer, offers_serve_revoke;
