/* Makes room for what a capsule is given while it runs. */
#include <sys/stat.h>

#include "base/text.h"
#include "plan/steps.h"

static struct node *put(struct planner *p, const char *path, struct node what, struct err *e) {
    what.wanted_by = "the portal";
    struct node *node = view_put(p->view, path, &what, e);
    if (node && text_equal(node->path, path))
        return node;
    err_fill(e, 0, "cannot make '%s'", path);
    err_fill_hint(e, "grant only the parts of /run that the program needs");
    return NULL;
}

bool portal_has_command(const struct authority *authority) {
    return authority_mentions(authority, SCHEME_POWERBOX) || authority_mentions(authority, SCHEME_SHARE);
}

static bool has_peers(const struct planner *p) {
    VEC_FOR (rule, &p->authority->allow)
        if (rule->scheme == SCHEME_SERVICE || (rule->scheme == SCHEME_IPC && !rule->port))
            return true;
    return p->request->is_spawned;
}

/* The CapSet alone is no reason to split a /run of the host's. */
static bool has_capabilities(struct planner *p) {
    if (p->request->is_helper || p->plan->wasi)
        return false;
    const struct node *run = view_find(p->view, "/run");
    bool is_made = !run || run->kind == NODE_FOLDER || run->kind == NODE_SCRATCH;
    if (!is_made || (run && run->host && !view_find(p->view, PLAN_OWN)))
        return false;
    VEC_FOR (rule, &p->authority->allow)
        if (rule->scheme == SCHEME_FILE || rule->scheme == SCHEME_HTTP || rule->scheme == SCHEME_LOG ||
            rule->scheme == SCHEME_SECRET || rule->scheme == SCHEME_APPDATA || rule->listener)
            return true;
    return false;
}

int portal_plan(struct planner *p, struct err *e) {
    const struct node folder = { .kind = NODE_FOLDER, .type = S_IFDIR };
    struct plan *plan = p->plan;
    bool picks = authority_mentions(p->authority, SCHEME_POWERBOX);
    plan->takes_shares = p->request->payload && !view_find(p->view, PLAN_SHARED);
    plan->is_spawned = p->request->is_spawned;
    plan->may_freeze = picks;
    plan->has_peers = has_peers(p);
    plan->has_portal = portal_has_command(p->authority) || plan->has_peers || has_capabilities(p);
    plan->takes_mounts |= plan->takes_shares || plan->has_portal;
    plan->shows_host_sockets |= picks || plan->has_peers;
    if (!plan->has_portal)
        return 0;
    /* Landlock lets the program write only beneath a NODE_MOUNT. */
    if (!put(p, PLAN_HELD_WRITE, (struct node){ .kind = NODE_MOUNT, .type = S_IFDIR }, e) ||
        !put(p, PLAN_PORTAL, (struct node){ .kind = NODE_LISTENER, .type = S_IFSOCK }, e))
        return -1;
    if (picks && (!put(p, PLAN_PICKED_READ, folder, e) ||
                  !put(p, PLAN_PICKED_WRITE, (struct node){ .kind = NODE_MOUNT, .type = S_IFDIR }, e)))
        return -1;
    return 0;
}
