/* What can be asked of a running stack. */
#include "stack/control.h"

#include <unistd.h>

#include "base/text.h"
#include "stack/running.h"

void control_fail(struct varlink_call *call, const struct err *e) {
    varlink_fail(call, CONTROL_INTERFACE ".Failed", e);
}

static json_t *service_json(const struct service *s) {
    static const char *const states[] = { "waiting",  "idle",    "starting", "running",
                                          "stopping", "backoff", "stopped",  "failed" };
    const struct manifest *manifest = s->edition->manifest;
    const struct instance *now = s->current;
    return json_pack("{ss ss ss ss ss? so so sI sI ss?}", "name", s->file->name.text, "state",
                     states[s->state], "capsule", manifest->name.text, "version", manifest->version.text,
                     "group", s->file->group ? s->file->group->name.text : NULL, "instance",
                     now ? json_integer((json_int_t)now->id) : json_null(), "supervisor",
                     now ? json_integer(now->pid) : json_null(), "restarts", (json_int_t)s->restarts,
                     "denials",
                     (json_int_t)__atomic_load_n(&s->stack->denials[service_index(s)], __ATOMIC_RELAXED),
                     "last_exit", *s->last_exit ? s->last_exit : NULL);
}

static void status(struct varlink_call *call, void *context) {
    const struct stack *stack = context;
    json_t *services = json_array();
    VEC_FOR (s, stack)
        json_array_append_new(services, service_json(s));
    varlink_reply(call,
                  json_pack("{so si sb so}", "stack", json_text(stack->file->path), "pid", getpid(), "ready",
                            stack->is_ready, "services", services),
                  NULL);
}

/* Finds what the call names: a service or, if `groups` is true, a group. If there is none, answers the call
 * with an error and returns false. */
static bool find(const struct stack *stack, struct varlink_call *call, bool groups, struct waiter *out) {
    const char *name = json_string_value(json_object_get(call->parameters, "name"));
    struct text_guess guess = { .typed = name ? name : "" };
    struct err e;
    VEC_FOR (s, stack) {
        text_guess_offer(&guess, s->file->name.text);
        out->service = text_equal(guess.typed, s->file->name.text) ? s : out->service;
    }
    VEC_FOR (group, &stack->file->groups)
        out->group = groups && text_equal(guess.typed, (*group)->name.text) ? *group : out->group;
    if (out->service || out->group)
        return true;
    err_fill(&e, 0, "the stack has no service%s '%s'", groups ? " or group" : "", guess.typed);
    if (text_guess_is_close(&guess))
        err_fill_hint(&e, "did you mean '%s'?", guess.best);
    else
        err_fill_hint(&e, "'ambit status' lists them");
    control_fail(call, &e);
    return false;
}

static void restart(struct varlink_call *call, void *context) {
    struct stack *stack = context;
    struct waiter which = { .call = call, .next = stack->waiters };
    if (json_is_string(json_object_get(call->parameters, "name")) && !find(stack, call, true, &which))
        return;
    stack->waiters = memcpy(mem_alloc(1, sizeof which), &which, sizeof which);
    lifecycle_restart(stack, &which);
    VEC_FOR (s, stack) {
        if (waiter_covers(&which, s)) {
            s->failures = s->due_ms = 0;
            s->has_escalated = false;
        }
    }
}

/* Returns false while it must wait. */
static bool answer(const struct stack *stack, const struct waiter *waiter) {
    struct err e = { 0 };
    if (stack->is_going_down)
        err_fill(&e, 0, "the stack is going down");
    VEC_FOR (s, stack) {
        if (stack->is_going_down || !waiter_covers(waiter, s))
            continue;
        if (!lifecycle_is_settled(s))
            return false;
        if (s->state == STATE_FAILED) {
            err_fill(&e, 0, "%s %s", s->file->name.text, s->last_exit);
            err_fill_hint(&e, "'ambit logs %s' shows its output", s->file->name.text);
        }
    }
    if (*e.msg)
        control_fail(waiter->call, &e);
    else
        varlink_reply(waiter->call, NULL, NULL);
    return true;
}

void control_settle(struct stack *stack) {
    for (struct waiter **link = &stack->waiters, *waiter = NULL; (waiter = *link);) {
        if (answer(stack, waiter)) {
            *link = waiter->next;
            free(waiter);
        } else {
            link = &waiter->next;
        }
    }
}

static void describe(struct varlink_call *call, void *context) {
    struct waiter which = { 0 };
    if (find(context, call, false, &which))
        varlink_reply(call, json_incref(which.service->edition->description), NULL);
}

static void upgrade(struct varlink_call *call, void *context) {
    struct stack *stack = context;
    struct waiter which = { 0 };
    if (find(stack, call, false, &which))
        upgrade_begin(&stack->items[service_index(which.service)], call);
}

static void down(struct varlink_call *call, void *context) {
    stack_go_down(context);
    varlink_reply(call, json_pack("{si}", "pid", getpid()), NULL);
}

const struct varlink_interface control_interface = {
    CONTROL_INTERFACE,
    "# For the ambit program of the same version.\n"
    "interface " CONTROL_INTERFACE "\n\n"
    "method Status() -> (stack: string, pid: int, ready: bool, services: []object)\n"
    "method Restart(name: ?string) -> ()\n"
    "method Describe(name: string) -> (changes: string, manifest: string, identity: object)\n"
    "method Upgrade(name: string, capsule: string, from: object, to: object, basis: ?string) -> ()\n"
    "method Down() -> (pid: int)\n\n"
    "error Failed (message: string, hint: string)\n",
    (const struct varlink_method[]){ { "Status", status },
                                     { "Restart", restart },
                                     { "Describe", describe },
                                     { "Upgrade", upgrade },
                                     { "Down", down },
                                     { 0 } },
};
