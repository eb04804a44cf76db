#include "plan/steps.h"

#include <errno.h>

#include "base/text.h"
#include "plan/cross.h"

static int choose_directory(struct planner *p, struct err *e) {
    const struct path_target *cwd = &p->request->manifest->entry.cwd;
    const char *path = path_target_expand(p->arena, cwd, &p->request->anchors);
    if (!path)
        return err_set(e,
                       "cannot tell which folder entry.cwd means: the working directory or HOME is unknown");
    if (cwd->anchor != ANCHOR_ROOT)
        view_offer(p->view, path, &(struct node){ .kind = NODE_FOLDER, .type = S_IFDIR });
    const struct node *folder = view_find(p->view, path);
    if (!folder || folder->type != S_IFDIR || folder->kind == NODE_COVER) {
        err_fill(e, ENOENT, "the working directory '%s' is not a folder that the program can enter", path);
        return err_hint(e, "grant it with a file rule, or start in another");
    }
    p->plan->cwd = folder->path;
    return 0;
}

static int list_arguments(struct planner *p, __attribute__((unused)) struct err *e) {
    string_vec *argv = &p->plan->argv;
    VEC_PUSH(p->arena, argv, p->request->program);
    VEC_FOR (arg, &p->request->manifest->entry.args)
        VEC_PUSH(p->arena, argv, *arg);
    VEC_FOR (arg, &p->request->args)
        VEC_PUSH(p->arena, argv, *arg);
    strings_end(p->arena, argv);
    return 0;
}

static int choose_syscalls(struct planner *p, struct err *e) {
    return syscalls_choose(p->authority, &p->plan->syscalls, e);
}

struct path_setting plan_setting(const struct plan_request *request) {
    return (struct path_setting){ .resolver = &host_resolver,
                                  .anchors = request->anchors,
                                  .payload = request->payload,
                                  .payload_is_verified = request->payload_is_verified,
                                  .protected_paths = request->protected_paths,
                                  .once_writable = request->once_writable,
                                  .terminal = request->terminal };
}

static bool may_show_host_socket(const struct planner *p) {
    const struct path_table *paths = &p->plan->paths;
    VEC_FOR (grant, &paths->grants)
        if (grant->rule->path.tree || S_ISSOCK(grant->object.st.st_mode))
            return true;
    VEC_FOR (row, &paths->rows)
        if (row_grants(row) && (row->actions & (ACTION_CONNECT | ACTION_LISTEN)))
            return true;
    /* A verified tree holds only files and links; a folder may hold anything. */
    return p->request->payload && !p->request->payload_is_verified;
}

static int tabulate_paths(struct planner *p, struct err *e) {
    struct path_request request = { .setting = plan_setting(p->request),
                                    .authority = *p->authority,
                                    .cmd = p->plan->cmd,
                                    .root = p->request->manifest->entry.root.text,
                                    .search_path = environment_path(p),
                                    .areas = p->request->areas,
                                    .is_module = p->plan->wasi != NULL,
                                    .skips_missing = p->request->skips_missing };
    if (portal_has_command(p->authority) &&
        !(request.command = host_find_helper(p->arena, "ambit-inside", e)))
        return -1;
    int result = table_make(p->arena, &request, &p->plan->paths, e);
    p->found_module = p->plan->paths.entry_is_module;
    p->plan->shows_host_sockets = may_show_host_socket(p);
    return p->found_module ? 0 : result;
}

static int (*const steps[])(struct planner *, struct err *) = {
    wasi_choose_rules,
    choose_syscalls,
    network_choose,
    endpoints_choose,
    appdata_check,
    tabulate_paths,
    environment_make,
    /* What Ambit adds to the view comes after the table: it gives way to grants, and no deny removes it. */
    network_clear_names,
    furnish_identity,
    furnish_proc,
    trust_show,
    endpoints_show,
    portal_plan,
    resources_show,
    secrets_show,
    logs_show,
    choose_directory,
    list_arguments,
    /* Last, since it hands all of the above to the engine. */
    wasi_plan,
};

/* Only a finished view tells what the entry is. For a module that view holds too much, so it is made anew. */
static int make(struct arena *a, const struct plan_request *request, struct plan_wasi *wasi, struct plan *out,
                struct err *e) {
    struct plan plan = { .manifest = request->manifest, .wasi = wasi };
    struct planner p = { .arena = a,
                         .request = request,
                         .authority = &request->manifest->authority,
                         .plan = &plan,
                         .view = &plan.paths.view };
    plan.has_terminal = request->terminal != NULL;
    static const struct limits none;
    plan.limits = request->limits ? request->limits : &none;
    plan.payload = request->payload;
    plan.explains = request->explains || request->manifest->audit.files;
    plan.cmd = request->manifest->entry.cmd.text;
    for (size_t i = 0; i < COUNT(steps); i++) {
        if (steps[i](&p, e) < 0)
            return -1;
        if (p.found_module)
            return make(a, request, ARENA_NEW(a, struct plan_wasi), out, e);
    }
    *out = plan;
    return 0;
}

int plan_make(struct arena *a, const struct plan_request *request, struct plan *out, struct err *e) {
    return make(a, request, NULL, out, e);
}

static int show_payload(struct planner *p, struct err *e) {
    const struct host_object tree = host_find(p->arena, p->request->payload);
    const char *root = p->request->manifest->entry.root.text;
    return view_show(p->view, root, node_of(&tree, ACCESS_READ, "the payload"), e) ? 0 : -1;
}

static int (*const portable_steps[])(struct planner *, struct err *) = {
    network_choose,
    endpoints_choose,
    show_payload,
    list_arguments,
};

int plan_make_portable(struct arena *a, const struct plan_request *request, struct plan *out, struct err *e) {
    const struct manifest *manifest = request->manifest;
    struct plan plan = { .manifest = manifest,
                         .paths.view = view_new(a, &host_resolver, 0),
                         .payload = request->payload,
                         .cmd = manifest->entry.cmd.text,
                         .cwd = path_target_text(a, &manifest->entry.cwd) };
    struct planner p = { .arena = a,
                         .request = request,
                         .authority = &manifest->authority,
                         .plan = &plan,
                         .view = &plan.paths.view };
    VEC_FOR (assignment, &manifest->entry.env)
        VEC_PUSH(a, &plan.envp, *assignment);
    strings_end(a, &plan.envp);
    for (size_t i = 0; i < COUNT(portable_steps); i++)
        if (portable_steps[i](&p, e) < 0)
            return -1;
    *out = plan;
    return 0;
}
