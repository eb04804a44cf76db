/* What the supervisor and ambit-gateway say to each other, over the gateway's standard input.
 *
 * 1. The supervisor sends a gateway_opening with three memfds. The first is JSON: `allow` and `deny` (rules),
 *    `root_folder`, `shares_roots` and `typed` (as in `events`). The second is the host's certificates, as
 * PEM. The third has each secret's name and then its value, each with a NUL.
 * 2. The gateway answers with a gateway_opening and one memfd for each trust_file.
 * 3. The supervisor sends a gateway_arrival with each connection, and the gateway sends gateway_reports. When
 *    the supervisor shuts its side, the gateway reports what is left and ends. */
#pragma once

#include "plan/plan.h"

#define GATEWAY_PROGRAM "ambit-gateway"

struct gateway_opening {
    char version[32];
    bool failed;
    struct err error;
};

/* Where the program connected to. */
struct gateway_arrival {
    struct address address;
    uint16_t port;
    bool is_fetch; /* no connection, but the far end of a new Fetch */
};

enum pin_check {
    PIN_ABSENT,
    PIN_FAILED,
    PIN_HELD,   /* on the connection that carried the data */
    PIN_PROBED, /* on a handshake of the gateway's own, with the same address, just before */
};

enum gateway_event_kind { GATEWAY_DENIAL, GATEWAY_REFUSAL, GATEWAY_TUNNEL, GATEWAY_REQUEST };

/* It comes with three texts. For each kind they are:
 *   a denial   the request as a rule, the deny rule or "", ""
 *   a refusal  the target, the message, the hint
 *   a tunnel   the scheme, the server name or "", ""
 *   a request  the method, the URL, the secret's name or "" */
struct gateway_event {
    uint32_t count;
    uint16_t kind, pin, status, port;
    struct address address;
};

enum { GATEWAY_EVENT_TEXTS = 3, GATEWAY_TEXT_BYTES = 1024 };

struct gateway_report {
    struct gateway_event event;
    char texts[GATEWAY_EVENT_TEXTS][GATEWAY_TEXT_BYTES];
};
