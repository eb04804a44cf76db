#include "monitor/portal/portal.h"

#include <errno.h>
#include <stdio.h>

#include "base/fd.h"
#include "base/message.h"
#include "grants/capset.h"
#include "grants/powerbox.h"
#include "grants/spawner.h"
#include "monitor/net/gateway.h"

/* Most programs never ask, so the list is made only then. */
static int list_capabilities(struct worker *portal, struct err *e) {
    portal->fds[1] = capset_make(portal->monitor->plan, e);
    return portal->fds[1] < 0 ? -1 : 0;
}

void portal_start(struct monitor *monitor) {
    struct parent *parent = monitor->grants->parent;
    if (parent) /* without it, the spawner could no longer end the program */
        worker_add(monitor, JOB_SPAWNER, (int[]){ fcntl(SPAWNER_CONTROL, F_DUPFD_CLOEXEC, 0) }, 1, 1)
            ->is_vital = true;
    if (!monitor->plan->has_portal)
        return;
    /* No copy of the listener stays here: callers would wait on it for ever if the worker ended. */
    const int fds[] = { fd_move(&monitor->sandbox->portal), -1, parent ? fd_move(&parent->link) : -1 };
    worker_add(monitor, JOB_PORTAL, fds, parent ? 3 : 2, 1)->before_start = list_capabilities;
}

int portal_serve_fetch(struct exchange *x, struct err *e) {
    AUTO_FD int far = -1;
    if (!authority_mentions(&x->monitor->plan->manifest->authority, SCHEME_HTTP) || !x->monitor->gateway)
        return err_code(e, EACCES, "the program has no http rule");
    if (!gateway_is_open(x->monitor->gateway))
        return err_set(e, GATEWAY_PROGRAM " has ended");
    if (message_pair(&far, &x->given[0], e) < 0)
        return -1;
    gateway_pass(x->monitor, far, &(struct gateway_arrival){ .is_fetch = true });
    return 0;
}

static void on_picked(void *context, uint32_t ticket, const struct picked *picked) {
    static struct order order;
    struct worker *portal = context;
    order =
        (struct order){ ORDER_PICKED, .picked = { .ticket = ticket, .count = (uint32_t)picked->paths.len } };
    for (size_t i = 0; i < picked->paths.len; i++)
        (void)snprintf(order.picked.paths[i], sizeof *order.picked.paths, "%s", picked->paths.items[i]);
    /* Without its descriptors, the worker takes it for a refusal. */
    if (!worker_tell(portal, &order, ORDER_SIZE(picked), picked->fds, picked->paths.len) &&
        !worker_tell(portal, &order, ORDER_SIZE(picked), NULL, 0))
        worker_fail(portal, "does not listen");
}

int portal_serve_pick(struct exchange *x, UNUSED struct err *e) {
    struct request *r = x->request;
    struct wish wish = { .is_folder = r->pick.is_folder,
                         .is_multiple = r->pick.is_multiple,
                         .is_writable = r->pick.is_writable };
    if (!monitor_allows(x->monitor, SCHEME_POWERBOX, ACTION_PICK, wish.is_folder ? "dir" : "file"))
        return -EACCES;
    (void)snprintf(wish.purpose, sizeof wish.purpose, "%s", REQUEST_TEXT(r->pick.purpose));
    return powerbox_ask(x->monitor->grants, &wish,
                        (struct asker){ on_picked, worker_hold, x->worker, r->pick.ticket })
               ? 0
               : -EAGAIN;
}

int portal_serve_withdraw_pick(struct exchange *x, UNUSED struct err *e) {
    powerbox_withdraw(x->monitor->grants, x->request->number);
    return 0;
}

int portal_serve_spawn(struct exchange *x, struct err *e) {
    struct name name;
    if (name_parse(REQUEST_TEXT(x->request->word), &name, e) < 0)
        return -1;
    if (!monitor_allows(x->monitor, SCHEME_SERVICE, ACTION_SPAWN, name.text))
        return err_code(e, EACCES, "denied service spawn %s", name.text);
    return spawner_start(x->monitor->grants, &name, x->fds, x->fds[3], x->given, e);
}
