/* What happened during a run: denials, and the connections that were made. A denial is told once, with the
 * rule that would allow it; repeats are counted. A flood can fill neither memory nor the terminal. */
#pragma once

#include <time.h>

#include "helper_control/gateway_protocol.h"
#include "policy/authority.h"

/* The system call behind an event. Zeroed if there was none, as for a look-up. */
struct call_origin {
    pid_t tid; /* as the supervisor sees it */
    int number;
    uint64_t ip;
};

enum run_event_kind { EVENT_DENIAL, EVENT_REFUSAL, EVENT_NOTE, EVENT_CONNECTION, EVENT_REQUEST, EVENT_GRANT };

/* What the gateway saw of a connection or a request. */
struct passage {
    const char *method, *url, *secret; /* of a request; `secret` is a name, or NULL */
    unsigned status;
    bool is_tls;
    enum pin_check pin;
    uint64_t count;
};

/* Describes the first of `count` alike. */
struct run_event {
    enum run_event_kind kind;
    struct timespec time;
    uint64_t count;
    const char *text;   /* the request as a rule, "ADDRESS:PORT", a URL, or the message */
    const char *target; /* of a denial, what was asked for; of a connection, the name or NULL */
    const char
        *policy; /* the scheme and action, such as "file read"; a connection's scheme; a refusal's reason */
    const char *allow;   /* the rule that would allow it, or NULL if none would */
    const char *deny;    /* the deny rule that refused it, or NULL */
    const char *syscall; /* NULL if there was none; then the next two are 0 */
    uint64_t ip;
    pid_t tid;                /* as the program sees it */
    struct endpoint endpoint; /* of a connection */
    struct passage passage;
    bool is_writable; /* of a grant, whose `text` is the host's path and `target` the program's */
};

struct events {
    struct arena arena;
    bool quiet;
    bool is_hushed;  /* for now: the terminal is showing the user's selector */
    uint64_t *tally; /* if not NULL, also counts the denials, for another process to read */
    bool typed;      /* the rules come from the command line, so a remedy is a flag and not a manifest line */
    VEC(struct run_event) list;
    size_t denials, connections, requests, grants; /* in the list; refusals and notes count as denials */
    uint64_t unlisted_denials, unlisted_connections, unlisted_requests;
};

/* A denial in words. All but `rule` may be NULL. */
struct denial {
    const char *rule; /* what was asked for, as the rule that would allow it */
    const char *deny; /* the rule that refused it; NULL if it was refused for want of one */
    struct call_origin origin;
    const char *target;    /* what the program asked for, if the rule has more */
    const char *policy;    /* likewise, its scheme and action */
    const char *detail;    /* follows the rule in the message */
    const char *no_remedy; /* why no rule would allow it */
    uint64_t count;
};

void events_record_denial(struct events *events, const struct denial *denial);

/* `request` was allowed, and has one address and one port. `passage` is NULL unless the gateway carried it.
 */
void events_connect(struct events *events, const struct rule *request, const struct passage *passage);
void events_request(struct events *events, const struct passage *passage);

/* The gateway refused something that no rule would allow, or could not reach a server. */
void events_refuse(struct events *events, const char *target, const struct err *e, uint64_t count);

/* The program was given `host` at `guest`, by a "share" or a "pick". */
void events_grant(struct events *events, const char *how, const char *guest, const char *host,
                  bool is_writable);

/* Tells of a failure that is no denial, such as a port in use, under the same limits. */
void events_note(struct events *events, const struct err *e);

void events_tell_counts(const struct events *events);
void events_done(struct events *events);
#define AUTO_EVENTS CLEANUP(events_done)
