/* org.ambit.fetch: gives the program a Fetch, which the gateway serves from then on. */
#include "workers/portal/portal.h"

#define INTERFACE "org.ambit.fetch"

static void on_open(struct varlink_call *call, UNUSED void *context) {
    static struct request request = { .kind = REQUEST_FETCH };
    portal_forward(call, &(struct round_trip){ &request, .size = REQUEST_BARE_SIZE }, NULL,
                   INTERFACE ".Denied", PORTAL_FAILED);
}

const struct varlink_interface fetch_interface = {
    INTERFACE,
    "# HTTP requests under the program's http rules, as a capability.\n"
    "interface " INTERFACE "\n\n"
    "# Returns a Fetch as a descriptor: a SOCK_SEQPACKET socket. Send it \"open ORIGIN\" or\n"
    "# \"narrow METHODS URL\", with one end of a new SOCK_SEQPACKET pair. The answer on that pair is\n"
    "# \"ok\" with a plain HTTP/1.1 connection or a narrower Fetch, or else a word and a message.\n"
    "method Open() -> ()\n\n"
    "error Denied(message: string, hint: string)\n",
    (const struct varlink_method[]){ { "Open", on_open }, { 0 } },
};
