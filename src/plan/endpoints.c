/* What the ipc rules, and being a service of a stack, put in a sandbox. */
#include <sys/stat.h>

#include "base/path.h"
#include "base/text.h"
#include "plan/steps.h"
#include "policy/ipc.h"

int endpoints_choose(struct planner *p, struct err *e) {
    struct plan *plan = p->plan;
    if (ipc_check(p->authority, e) < 0)
        return -1;
    plan->endpoints = ipc_endpoints(p->arena, p->authority, ACTION_SERVE);
    plan->calls = ipc_endpoints(p->arena, p->authority, ACTION_CALL);
    plan->is_service = p->request->callers != NULL;
    VEC_FOR (rule, &plan->calls)
        plan->has_ipc_ports |= rule->port != 0;
    VEC_FOR (rule, &plan->endpoints) {
        plan->has_ipc_ports |= rule->port != 0;
        rule->listener = rule->word;
        if (!rule->port)
            VEC_PUSH(p->arena, &plan->listeners, *rule);
    }
    return 0;
}

static int put(struct planner *p, const char *path, struct node node, struct err *e) {
    node.wanted_by = "Ambit";
    const struct node *placed = view_put(p->view, path, &node, e);
    if (placed && !text_equal(placed->path, path))
        err_fill(e, 0, "it would be at '%s'", placed->path);
    return placed && text_equal(placed->path, path) ? 0 : err_wrap(e, "cannot make '%s'", path);
}

int endpoints_show(struct planner *p, struct err *e) {
    VEC_FOR (rule, &p->plan->calls)
        if (!rule->port && put(p, path_join(p->arena, PLAN_CALLS, rule->word),
                               (struct node){ .kind = NODE_SOCKET, .type = S_IFSOCK }, e) < 0)
            return -1;
    /* A server removes and chmods its socket. */
    const struct node folder = { .kind = NODE_SCRATCH, .type = S_IFDIR, .access = ACCESS_READ };
    VEC_FOR (rule, &p->plan->endpoints)
        if (!rule->port && !view_find(p->view, PLAN_ENDPOINTS) && put(p, PLAN_ENDPOINTS, folder, e) < 0)
            return -1;
    if (!p->plan->is_service)
        return 0;
    const char *callers = p->request->callers;
    environment_offer(p, "NOTIFY_SOCKET", PLAN_NOTICES);
    if (put(p, PLAN_NOTICES, (struct node){ .kind = NODE_LISTENER, .type = S_IFSOCK }, e) < 0)
        return -1;
    return put(p, PLAN_CALLERS,
               (struct node){ .kind = NODE_TEXT, .type = S_IFREG, .text = callers, .size = strlen(callers) },
               e);
}
