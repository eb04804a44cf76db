/* When a service starts, stops and starts again. */
#include <inttypes.h>
#include <sys/param.h>
#include <sys/wait.h>

#include "stack/running.h"

enum { HEALTHY_MS = 10000, LONGEST_DELAY_MS = 30000 };

bool lifecycle_is_settled(const struct service *s) {
    return !s->batch && (s->state == STATE_RUNNING || s->state == STATE_IDLE || s->state == STATE_STOPPED ||
                         s->state == STATE_FAILED);
}

bool waiter_covers(const struct waiter *waiter, const struct service *service) {
    if (waiter->service)
        return waiter->service == service;
    return !waiter->group || stack_group_holds(waiter->group, service->file);
}

void lifecycle_restart(struct stack *stack, const struct waiter *which) {
    if (stack->is_going_down)
        return;
    stack->batches++;
    VEC_FOR (s, stack)
        if (waiter_covers(which, s))
            s->batch = stack->batches;
}

static const struct stack_group *group_that_restarts_all(const struct stack_group *group) {
    while (group && !group->restarts_all)
        group = group->parent;
    return group;
}

static void give_up(struct service *s) {
    const char *name = s->file->name.text;
    const struct stack_group *own = s->file->group;
    const struct stack_group *above = own && !s->has_escalated ? group_that_restarts_all(own->parent) : NULL;
    s->state = STATE_FAILED;
    if (!above) {
        err_say("%s has failed %" PRIu64 " times in a row, and stays down until 'ambit restart'", name,
                s->failures);
        return;
    }
    err_say("%s has failed %" PRIu64 " times in a row, so the group %s restarts", name, s->failures,
            above->name.text);
    s->has_escalated = true;
    s->failures = 0;
    lifecycle_restart(s->stack, &(struct waiter){ .group = above });
}

static void lifecycle_failed(struct service *s, bool counts) {
    const struct stack_service *file = s->file;
    s->failures += counts;
    if (s->failures > file->restart_limit) {
        give_up(s);
        return;
    }
    uint64_t doublings = counts ? MIN(s->failures - 1, 20) : 0;
    uint64_t delay_ms = MAX(MIN(MIN(file->restart_delay_ms, LONGEST_DELAY_MS) << doublings, LONGEST_DELAY_MS),
                            file->restart_delay_ms);
    s->state = STATE_BACKOFF;
    s->due_ms = s->stack->now_ms + delay_ms;
    if (file->group && file->group->restarts_all)
        lifecycle_restart(s->stack, &(struct waiter){ .group = file->group });
}

static void tell_last_words(const struct instance *instance) {
    for (const char *line = instance->end.last_words; *line;) {
        int len = (int)strcspn(line, "\n");
        err_say("  %s| %.*s", instance->service->file->name.text, len, line);
        line += len + (line[len] == '\n');
    }
}

void lifecycle_ended(struct service *s, const struct instance *instance) {
    const struct service_message *end = &instance->end;
    bool is_clean = end->ending == ENDING_PROGRAM && end->status == 0;
    /* SIGKILL and SIGTERM come from outside, so the program's last output would not explain its end. */
    bool was_killed = end->ending == ENDING_PROGRAM && WIFSIGNALED(end->status) &&
                      (WTERMSIG(end->status) == SIGKILL || WTERMSIG(end->status) == SIGTERM);
    instance_explain_end(instance, s->last_exit, sizeof s->last_exit);
    err_say("%s %s", s->file->name.text, s->batch ? "has stopped" : s->last_exit);
    if (s->state != STATE_STARTING && s->stack->now_ms - instance->started_ms >= HEALTHY_MS) {
        s->failures = 0;
        s->has_escalated = false;
    }
    s->state = STATE_STOPPED;
    if (s->batch)
        return;
    if (!is_clean && !was_killed)
        tell_last_words(instance);
    if (s->file->restart == RESTART_NEVER) {
        s->state = is_clean ? STATE_STOPPED : STATE_FAILED;
    } else if (is_clean && s->file->is_lazy) {
        s->state = STATE_BACKOFF;
        s->due_ms = s->stack->now_ms + s->file->restart_delay_ms;
    } else if (!is_clean || s->file->restart == RESTART_ALWAYS) {
        lifecycle_failed(s, !was_killed);
    }
}

static bool is_batch_alive(const struct stack *stack, uint64_t batch) {
    VEC_FOR (s, stack)
        if (s->batch == batch && service_is_alive(s))
            return true;
    return false;
}

/* Callers stop before what they call, and none of a batch starts again until all have stopped. */
static void settle_batch(struct service *s) {
    if (s->current && !s->is_called) {
        s->state = STATE_STOPPING;
        instance_stop(s->current);
    }
    if (service_is_alive(s) || s->stack->is_going_down || is_batch_alive(s->stack, s->batch))
        return;
    s->batch = 0;
    if (s->state != STATE_IDLE && s->state != STATE_WAITING)
        s->state = STATE_BACKOFF;
}

static void start(struct service *s) {
    struct err e;
    VEC_FOR (wire, &s->file->wires)
        if (!lifecycle_is_settled(&s->stack->items[wire->server]))
            return;
    s->current = instance_start(s, s->edition, &e);
    s->state = STATE_STARTING;
    s->unready_ms = s->unready_ms ? s->unready_ms : loop_now_ms();
    if (s->current)
        return;
    err_print(&e);
    lifecycle_failed(s, true);
    s->stack->due_ms = 0;
}

static void await_ready(struct service *s) {
    const char *name = s->file->name.text;
    if (s->current->is_ready)
        err_say("%s is ready", name);
    else if (stack_is_due(s->stack, s->unready_ms + s->file->ready_timeout_ms))
        err_say("%s has neither listened nor sent READY=1 in %g s; its callers start all the same", name,
                (double)s->file->ready_timeout_ms / 1000);
    else
        return;
    s->state = STATE_RUNNING;
}

static void settle(struct service *s) {
    upgrade_settle(s);
    if (s->batch)
        settle_batch(s);
    if (!s->batch && s->state == STATE_BACKOFF && stack_is_due(s->stack, s->due_ms)) {
        s->restarts++;
        s->state = s->file->is_lazy ? STATE_IDLE : STATE_WAITING;
    }
    if (!s->batch && s->state == STATE_WAITING)
        start(s);
    if (!s->batch && s->state == STATE_STARTING)
        await_ready(s);
    if (lifecycle_is_settled(s))
        s->unready_ms = 0;
    sockets_watch(s, !service_is_alive(s) && lifecycle_is_settled(s));
}

void lifecycle_settle(struct stack *stack) {
    VEC_FOR (s, stack)
        s->is_called = false;
    VEC_FOR (s, stack)
        VEC_FOR (wire, &s->file->wires)
            stack->items[wire->server].is_called |= s->batch && service_is_alive(s);
    VEC_FOR (index, &stack->file->order)
        settle(&stack->items[*index]);
}
