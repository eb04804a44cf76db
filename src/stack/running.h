/* A running stack, for the files of this folder. Events only change this state; lifecycle_settle() then acts.
 */
#pragma once

#include "base/varlink.h"
#include "stack/stack.h"

#define NEVER UINT64_MAX

struct instance {
    struct service *service;
    struct edition *edition;
    uint64_t id, started_ms;
    pid_t pid; /* of its supervisor */
    struct watch channel;
    bool is_ready;
    enum { STOP_NOT_ASKED, STOP_SIGNALLED, STOP_KILLED } stop;
    uint64_t stop_due_ms;
    struct service_message end;
    bool has_end;
};

enum service_state {
    STATE_WAITING, /* for the services that it calls */
    STATE_IDLE,    /* for a caller */
    STATE_STARTING,
    STATE_RUNNING,
    STATE_STOPPING,
    STATE_BACKOFF,
    STATE_STOPPED,
    STATE_FAILED,
};

struct service {
    struct stack *stack;
    const struct stack_service *file;
    struct edition *edition;
    enum service_state state;
    uint64_t due_ms;     /* when its back-off ends */
    uint64_t unready_ms; /* since when it has been trying to start, or 0 */
    uint64_t batch;      /* services that are to stop together share a number; otherwise 0 */
    bool is_called;      /* a service of its batch that calls it has not stopped yet */
    bool has_escalated;
    uint64_t failures, restarts;
    char last_exit[64];

    struct instance *current;
    struct instance *spare; /* during an upgrade: first the new instance, and later the old one */
    struct {
        struct varlink_call *call; /* NULL if there is none */
        enum { UPGRADE_TRYING, UPGRADE_DRAINING, UPGRADE_UNDOING } phase;
        uint64_t ready_ms;
        struct err failure;
    } upgrade;

    struct listeners listeners;
    struct watch caller_watch; /* an epoll of the listeners, while no instance is there to accept */
};

/* Someone who has asked for a restart. */
struct waiter {
    struct varlink_call *call;
    const struct service *service; /* if both are NULL, it is the whole stack */
    const struct stack_group *group;
    struct waiter *next;
};

struct stack {
    const struct stack_file *file;
    const struct stack_hooks *hooks;
    struct loop loop;
    struct switchboard board;
    struct varlink_server control;
    struct service *items;
    size_t len;
    uint64_t *denials; /* of each service, shared with their supervisors */
    uint64_t now_ms, due_ms, instances, batches;
    struct waiter *waiters;
    bool is_ready, is_going_down;
};

static inline size_t service_index(const struct service *service) {
    return (size_t)(service - service->stack->items);
}

static inline bool service_is_alive(const struct service *service) {
    return service->current || service->spare;
}

/* Returns whether the time has come, and otherwise sees to it that the stack wakes then. */
bool stack_is_due(struct stack *stack, uint64_t due_ms);
void stack_go_down(struct stack *stack);
void edition_release(const struct stack *stack, struct edition *edition);

struct instance *instance_start(struct service *service, struct edition *edition, struct err *e);
void instance_stop(struct instance *instance); /* call at each turn: it signals first, and later kills */
void instance_reaped(struct instance *instance, int status);
void instance_explain_end(const struct instance *instance, char *out,
                          size_t size); /* "exited with status 1" */
void instance_free(struct instance *instance);

MUST_USE int sockets_provide(struct service *service, const struct manifest *manifest, bool to_wake_it,
                             struct err *e);
void sockets_keep(struct service *service, int fd); /* takes it */
void sockets_mend(struct service *service);         /* after an instance has ended */
void sockets_watch(struct service *service, bool on);

void lifecycle_settle(struct stack *stack);
void lifecycle_ended(struct service *service, const struct instance *instance);
void lifecycle_restart(struct stack *stack, const struct waiter *which);
bool lifecycle_is_settled(const struct service *service);
bool waiter_covers(const struct waiter *waiter, const struct service *service);

void upgrade_begin(struct service *service, struct varlink_call *call);
void upgrade_settle(struct service *service);
void upgrade_ended(struct service *service, const struct instance *spare);

extern const struct varlink_interface control_interface;
void control_settle(struct stack *stack);
void control_fail(struct varlink_call *call, const struct err *e);
