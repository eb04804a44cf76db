/* Plans for an entry that is a WebAssembly module: which rules it can use, and which folders it is handed. */
#include "plan/steps.h"

#include <errno.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "base/wasm.h"

/* A bare command implies the two that are dropped. The rest would be authority for the engine alone. */
static const enum {
    USABLE,
    DROPPED,
    REFUSED
} fates[SCHEME_COUNT] = {
    [SCHEME_SYSTEM] = DROPPED,  [SCHEME_PROCESS] = DROPPED,  [SCHEME_TCP] = REFUSED,
    [SCHEME_UDP] = REFUSED,     [SCHEME_TLS] = REFUSED,      [SCHEME_HTTP] = REFUSED,
    [SCHEME_UNIX] = REFUSED,    [SCHEME_IPC] = REFUSED,      [SCHEME_DEVICE] = REFUSED,
    [SCHEME_SERVICE] = REFUSED, [SCHEME_POWERBOX] = REFUSED, [SCHEME_SHARE] = REFUSED,
};

bool wasi_lacks(enum scheme scheme) {
    return fates[scheme] != USABLE;
}

bool wasi_reaches(const struct plan *plan, const char *path) {
    VEC_FOR (folder, &plan->wasi->preopens)
        if (path_within(path, *folder))
            return true;
    return path_within(path, VIEW_WRITE_ONLY) || (plan->wasi->opens_cwd && path_within(path, plan->cwd));
}

int wasi_choose_rules(struct planner *p, struct err *e) {
    struct plan_wasi *wasi = p->plan->wasi;
    if (!wasi)
        return 0;
    wasi->authority.deny = p->authority->deny;
    VEC_FOR (rule, &p->authority->allow) {
        if (fates[rule->scheme] == REFUSED && !authority_forbids(p->authority, rule)) {
            err_fill(e, ENOTSUP, "a WebAssembly module cannot use \"%s\": WASI Preview 1 has no way to",
                     rule_text(p->arena, rule));
            return err_hint(e, "remove the rule, or build the program for Linux");
        }
        rule_vec *into = wasi_lacks(rule->scheme) ? &wasi->unused : &wasi->authority.allow;
        VEC_PUSH(p->arena, into, *rule);
    }
    p->authority = &wasi->authority;
    return 0;
}

static int check_module(struct planner *p, struct err *e) {
    const struct node *node = view_find(p->view, p->plan->cmd);
    if (!node || node->kind != NODE_HOST)
        return err_set(e, "only a rule that gives a module nothing leads to it");
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, node->host, RESOLVE_NO_SYMLINKS, e);
    return fd < 0 ? -1 : wasm_check(fd, e);
}

/* Is it, or does it hold, something that is there for the engine and not for the module? */
static bool is_off_limits(const struct node *folder) {
    static const char *const places[] = { WASI_ENGINE, VIEW_WRITE_ONLY, "/proc", "/dev" };
    for (size_t i = 0; i < COUNT(places); i++)
        if (path_within(folder->path, places[i]))
            return true;
    for (const struct node *node = folder; node && path_within(node->path, folder->path);
         node = node_after(node))
        if (node->wanted_by && text_equal(node->wanted_by, WANTED_BY_ENGINE))
            return true;
    return false;
}

/* Opens the highest folder on the way to `path` that may be opened. Since the view holds only what is
 * granted, that gives no more, and it serves single files and links between grants. */
static bool preopen(struct planner *p, const char *path) {
    string_vec *preopens = &p->plan->wasi->preopens;
    for (size_t len = 0; path[len];) {
        len += 1 + strcspn(path + len + 1, "/");
        const char *way = arena_strndup(p->arena, path, len);
        const struct node *node = view_find(p->view, way);
        if (!node || node->kind == NODE_COVER)
            return true; /* a deny took it away */
        if (node->type != S_IFDIR || is_off_limits(node))
            continue;
        VEC_FOR (earlier, preopens)
            if (text_equal(*earlier, way))
                return true;
        VEC_PUSH(p->arena, preopens, way);
        return true;
    }
    return false;
}

static int preopen_wanted(struct planner *p, const char *path, const char *wanted_by, struct err *e) {
    if (text_equal(path, "/")) {
        for (const struct node *top = p->view->root->children; top; top = top->next)
            preopen(p, top->path);
        return 0;
    }
    if (preopen(p, path))
        return 0;
    err_fill(e, ENOTSUP, "%s: a WebAssembly module is handed only folders, and none can hold '%s'", wanted_by,
             path);
    return err_hint(e, "move it into one, as with at=/data/%s", path_name(path));
}

static int preopen_grant(struct planner *p, const struct resolved_rule *grant, struct err *e) {
    const char *path = grant->rule->at.text ? grant->rule->at.text : grant->path;
    const struct node *node = view_find(p->view, path);
    if (node && path_within(node->path, VIEW_WRITE_ONLY) && p->plan->wasi->kind == ENGINE_WASMTIME) {
        err_fill(e, ENOTSUP, "%s: wasmtime cannot reach what may be written but not read", grant->wanted_by);
        return err_hint(e, "grant readwrite instead");
    }
    if (!grant->rule->at.text)
        preopen(p, grant->object.real);
    return preopen_wanted(p, path, grant->wanted_by, e);
}

static int choose_preopens(struct planner *p, struct err *e) {
    struct plan *plan = p->plan;
    if (plan->payload && preopen_wanted(p, plan->manifest->entry.root.text, "the payload", e) < 0)
        return -1;
    preopen(p, "/tmp");
    VEC_FOR (grant, &p->plan->paths.grants)
        if (preopen_grant(p, grant, e) < 0)
            return -1;
    VEC_FOR (area, &plan->paths.areas)
        if (preopen_wanted(p, area->rule->path.text, "AppData", e) < 0)
            return -1;
    if (plan->secrets.len)
        preopen(p, PLAN_SECRETS);
    VEC_FOR (log, &plan->logs)
        preopen(p, log->fifo ? PLAN_LOG_WRITE : PLAN_LOG_READ);
    plan->wasi->opens_cwd = !is_off_limits(view_find(p->view, plan->cwd));
    return 0;
}

int wasi_plan(struct planner *p, struct err *e) {
    if (!p->plan->wasi)
        return 0;
    if (check_module(p, e) < 0) {
        e->code = ENTRY_NOT_EXECUTABLE;
        return err_wrap(e, "cannot run '%s'", p->plan->cmd);
    }
    p->plan->takes_shares = false; /* preopens are fixed at the start */
    return wasi_show_engine(p, e) < 0 || choose_preopens(p, e) < 0 ? -1 : wasi_instruct_engine(p, e);
}
