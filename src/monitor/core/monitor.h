/* The monitor: the part of the supervisor that acts for a running program, with the caller's authority.
 *
 * A bug here could give the program the caller's whole account. So the monitor takes only fixed-size input,
 * and checks each piece against the plan. It comes two ways: as system calls that the program's filter sends
 * here (core/call.h), and as requests from the confined workers that parse everything else (core/worker.h).
 */
#pragma once

#include "base/loop.h"
#include "grants/grants.h"
#include "net/service.h"
#include "record/events.h"
#include "workers/protocol.h"

enum { CALLER_SLOTS = 16 };

/* A host socket that the monitor bound, and removes at the end. */
struct bound_socket {
    const char *path;
    dev_t dev;
    ino_t ino;
};

struct worker;

struct monitor {
    /* Set by the supervisor. */
    const struct plan *plan;
    struct sandbox *sandbox;
    struct loop *loop;
    struct events *events;
    struct listeners *listeners;
    struct grants *grants;
    const struct service_link *service;           /* NULL outside a stack */
    void (*serve_request)(struct worker *worker); /* requests_serve(), which is on a higher floor */

    struct arena arena;
    struct watch notifications;
    struct caller {
        pid_t tid;
        int pidfd;
        int last_epoll; /* the descriptor of the epoll that last held one of its sockets */
    } callers[CALLER_SLOTS];
    struct call_origin origin; /* of the call that is being served */
    struct call *parked;
    bool ticking, busy;
    uint64_t next_check_ms;

    struct worker *workers[JOB_COUNT]; /* NULL until a job has one. Logs have their own */
    struct gateway *gateway;           /* NULL if no rule needs one */
    struct net *net;
    struct service_watch *service_watch;
    VEC(struct bound_socket) bound;
    uint8_t held[1024]; /* what is mounted at each place for a folder that is a capability */
};

/* Call before touching a descriptor that the other side has had a hand in. It starts the tick: a signal that
 * ends any wait which the program has laid in the monitor's way, by clearing a socket's shared O_NONBLOCK
 * flag or by leaving the monitor the last to hold a socket that lingers. The tick also serves parked calls.
 */
void monitor_begin_work(struct monitor *monitor);

/* Has the tick come since the last call? */
bool monitor_take_tick(void);
void monitor_set_ticking(struct monitor *monitor, bool on);

struct refusal {
    const struct rule *request;
    const struct rule *deny; /* the rule that refused it, or NULL if it was refused for want of one */
    const char *detail;      /* follows the request in the message; may be NULL */
    bool is_echo;            /* part of an attempt that is counted elsewhere, as AAAA is beside A */
};

/* Records a refusal, with the call that is being served, if any, as its origin. */
void monitor_deny(struct monitor *monitor, struct refusal refusal);

/* Do the rules allow a request whose target is one word? If not, the denial has been recorded. */
bool monitor_allows(struct monitor *monitor, enum scheme scheme, enum action action, const char *word);
