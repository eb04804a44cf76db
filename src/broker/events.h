/* What happened during a run: denials, and the connections that were made. A denial is told once, with the
 * rule that would allow it; repeats are counted. A flood can fill neither memory nor the terminal. Any thread
 * may add to it. */
#pragma once

#include <pthread.h>
#include <time.h>

#include "policy/authority.h"

/* The system call behind an event. Zeroed if there was none, as for a look-up. */
struct call_origin {
    pid_t tid; /* as the supervisor sees it */
    int number;
    uint64_t ip;
};

enum run_event_kind { EVENT_DENIAL, EVENT_CONNECTION, EVENT_NOTE };

/* Describes the first of `count` alike. */
struct run_event {
    enum run_event_kind kind;
    struct timespec time;
    uint64_t count;
    const char *text;    /* the request as a rule, "ADDRESS:PORT", or the note */
    const char *target;  /* of a denial, what was asked for; of a connection, the name or NULL */
    const char *policy;  /* the scheme and action, such as "file read"; "tcp" or "udp" for a connection */
    const char *allow;   /* the rule that would allow it, or NULL if none would */
    const char *deny;    /* the deny rule that refused it, or NULL */
    const char *syscall; /* NULL if there was none; then the next two are 0 */
    uint64_t ip;
    pid_t tid;                /* as the program sees it */
    struct endpoint endpoint; /* of a connection */
};

struct events {
    pthread_mutex_t lock;
    struct arena arena;
    bool quiet;
    bool typed; /* the rules come from the command line, so a remedy is a flag and not a manifest line */
    VEC(struct run_event) list;
    size_t denials, connections; /* how many of the list are not, and are, connections */
    uint64_t unlisted_denials, unlisted_connections;
};

struct refusal {
    const struct rule *request;
    const struct rule *deny; /* the rule that refused it, or NULL if it was refused for want of one */
    struct call_origin origin;
    const char *target;    /* what the program asked for, if the request has more; may be NULL */
    const char *policy;    /* likewise, its scheme and action */
    const char *detail;    /* follows the request in the message; may be NULL */
    const char *no_remedy; /* why no rule would allow it; NULL if the request would */
    bool is_echo;          /* part of an attempt that is counted elsewhere, as AAAA is beside A */
};

void events_deny(struct events *events, const struct refusal *refusal);

/* `request` was allowed, and has one address and one port. */
void events_connect(struct events *events, const struct rule *request);

/* Tells of a failure that is no denial, such as a port in use, under the same limits. */
void events_note(struct events *events, const struct err *e);

void events_tell_counts(const struct events *events);
void events_done(struct events *events);
#define AUTO_EVENTS CLEANUP(events_done)
