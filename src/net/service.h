/* How the supervisor of a stack's service is joined to the stack. */
#pragma once

#include "net/listeners.h"
#include "sandbox/sandbox.h"

/* Where an `ipc call` leads. */
struct wire {
    const char *call;
    uint32_t line;
    uint16_t port;   /* of the listener there; 0 for a unix socket */
    uint64_t cookie; /* of the line's namespace */
};

struct service_link {
    const char *name;
    uint64_t instance;
    uint16_t number;       /* the service's place in the stack */
    uint64_t ready_due_ms; /* after which nobody waits for it */
    bool must_notify;
    bool has_sibling;           /* another instance is using the listeners */
    struct listeners listeners; /* the supervisor takes these */
    VEC(struct wire) wires;
    struct switchboard board;
    int channel; /* to the stack: service_messages go out, and any message that comes in kills the program */
    uint64_t *denials; /* shared with the stack */
};

struct service_message {
    enum { SERVICE_READY, SERVICE_LISTENER, SERVICE_ENDED } kind; /* the second has the socket */
    enum ending ending;
    int status;
    char last_words[1024];
};

/* The address that a caller's connections to a port endpoint are made to, which tells the server who it is.
 */
static inline struct address service_address(uint16_t number) {
    return (struct address){ FAMILY_IPV4, { 127, 1, (uint8_t)(number / 250), (uint8_t)(number % 250 + 1) } };
}
