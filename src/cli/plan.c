/* ambit plan: what a run would enforce, and by what. It reports the very plan that `run` would carry out. */
#include <unistd.h>

#include "base/path.h"
#include "base/text.h"
#include "cli/args/workload_flags.h"
#include "cli/command.h"
#include "cli/cross/plan_cross.h"
#include "cli/print/report.h"
#include "policy/visibility.h"

static const char *const mechanisms[SCHEME_COUNT] = {
    [SCHEME_SYSTEM] = "mount namespace, Landlock",
    [SCHEME_FILE] = "mount namespace, Landlock",
    [SCHEME_PROCESS] = "PID namespace, seccomp, Landlock",
    [SCHEME_TCP] = "network namespace, seccomp, broker",
    [SCHEME_UDP] = "network namespace, relay",
    [SCHEME_TLS] = "network namespace, gateway",
    [SCHEME_HTTP] = "network namespace, gateway",
    [SCHEME_UNIX] = "seccomp, broker",
    [SCHEME_IPC] = "network namespace, broker",
    [SCHEME_POWERBOX] = "portal, mount namespace, Landlock",
    [SCHEME_SHARE] = "portal, membrane",
    [SCHEME_SERVICE] = "portal",
    [SCHEME_ENV] = "clean environment",
    [SCHEME_SECRET] = "mount namespace, private tmpfs",
    [SCHEME_DEVICE] = "mount namespace, Landlock",
    [SCHEME_SYS] = "mount namespace, Landlock",
    [SCHEME_KERNEL] = "seccomp",
    [SCHEME_LOG] = "mount namespace, supervisor",
    [SCHEME_APPDATA] = "mount namespace, Landlock; membrane for a quota",
};

static const char *mechanism_of(enum scheme scheme) {
    return mechanisms[scheme] ? mechanisms[scheme] : "not present in the sandbox";
}

/* What a reader should know of the node, or NULL if it is just a way to something else. */
static const char *access_of(const struct node *node) {
    static const char *const by_access[] = { "none", "read", "write", "readwrite" };
    bool shown = (node->wanted_by && node->host) || node->executable || (node->access & ACCESS_NO_EXEC) ||
                 (node->parent && node->parent->host && node->access != node->parent->access);
    if (node->is_appdata && node->wanted_by && (node->access & ACCESS_WRITE))
        return "appdata";
    switch (node->kind) {
    case NODE_COVER:
        return "denied";
    case NODE_SCRATCH:
    case NODE_PROC:
    case NODE_PTYS:
        return "private";
    case NODE_FIFO:
        return "log";
    case NODE_TEXT:
        if (path_within(node->path, PLAN_LOG_READ))
            return "log";
        return path_within(node->path, PLAN_SECRETS) ? "secret" : "made up";
    case NODE_SOCKET:
    case NODE_LISTENER:
        return "socket";
    case NODE_LINK:
        return NULL;
    default:
        return shown ? by_access[node->host ? node->access & (ACCESS_READ | ACCESS_WRITE) : ACCESS_READ]
                     : NULL;
    }
}

static const char *execution_of(const struct node *node) {
    if (node->access & ACCESS_NO_EXEC)
        return "denied";
    return node->executable ? "allowed" : NULL;
}

/* A file that is a mount of its own cannot be replaced by a rename, which is how many programs save. */
static bool is_written_in_place(const struct node *node) {
    return node_is_writable(node) && node->type == S_IFREG && !node_is_writable(node->parent);
}

static int by_path(const void *a, const void *b) {
    return strcmp((*(const struct node *const *)a)->path, (*(const struct node *const *)b)->path);
}

static json_t *describe_paths(struct arena *a, const struct plan *plan) {
    VEC(const struct node *) nodes = { 0 };
    for (const struct node *node = plan->paths.view.root; node; node = node_after(node))
        if (access_of(node))
            VEC_PUSH(a, &nodes, node);
    VEC_FOR (name, &plan->proc_covers) {
        struct node *cover = ARENA_NEW(a, struct node);
        *cover = (struct node){ .kind = NODE_COVER, .path = path_join(a, "/proc", *name) };
        VEC_PUSH(a, &nodes, cover);
    }
    if (nodes.len > 1)
        qsort(nodes.items, nodes.len, sizeof(const struct node *), by_path);
    json_t *paths = json_array();
    VEC_FOR (node, &nodes)
        json_array_append_new(paths,
                              json_pack("{s:o, s:s, s:o, s:s?, s:b, s:b}", "path", json_text((*node)->path),
                                        "access", access_of(*node), "host", json_text((*node)->host),
                                        "execute", execution_of(*node), "watched", (*node)->pinned,
                                        "in_place", is_written_in_place(*node)));
    return paths;
}

/* Everything that init creates or mounts, parents first. What lies in a host folder is there without that. */
static json_t *describe_tree(const struct plan *plan) {
    static const char *const kinds[] = {
        [NODE_FOLDER] = "folder", [NODE_SCRATCH] = "scratch", [NODE_LINK] = "link",
        [NODE_TEXT] = "file",     [NODE_SOCKET] = "socket",   [NODE_LISTENER] = "socket",
        [NODE_FIFO] = "fifo",     [NODE_COVER] = "cover",     [NODE_MOUNT] = "mount point",
        [NODE_PROC] = "proc",     [NODE_PTYS] = "ptys",       [NODE_HOST] = "host",
    };
    json_t *tree = json_array();
    for (const struct node *node = plan->paths.view.root; node; node = node_after(node))
        if (node_is_made(node) || node->overlaid)
            json_array_append_new(tree, json_pack("{s:o, s:s, s:o}", "path", json_text(node->path), "kind",
                                                  kinds[node->kind], "target",
                                                  json_text(node->kind == NODE_LINK ? node->text : NULL)));
    return tree;
}

static json_t *describe_limits(struct arena *a, const struct limits *limits) {
    json_t *list = json_array();
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
        if (limits->value[resource])
            json_array_append_new(list,
                                  json_pack("{s:s, s:s, s:s}", "name", resource_name(resource), "limit",
                                            resource_text(a, resource, limits->value[resource]),
                                            "enforced_by", mechanism_name(limits->mechanism[resource])));
    return list;
}

static json_t *describe_engine(struct arena *a, const struct plan_wasi *wasi) {
    string_vec unused = { 0 };
    VEC_FOR (rule, &wasi->unused)
        VEC_PUSH(a, &unused, rule_text(a, rule));
    return json_pack("{s:s, s:o, s:o, s:o}", "name", wasi->name, "host", json_text(wasi->host), "preopens",
                     json_texts(&wasi->preopens), "unused_rules", json_texts(&unused));
}

static json_t *describe(struct arena *a, const struct workload *workload, const struct plan *plan) {
    const struct manifest *manifest = plan->manifest;
    json_t *schemes = json_array();
    for (enum scheme scheme = 0; scheme < SCHEME_COUNT; scheme++)
        json_array_append_new(schemes, json_pack("{s:s, s:s, s:s}", "name", scheme_name(scheme), "visibility",
                                                 visibility_name(visibility_of(&manifest->authority, scheme)),
                                                 "enforced_by", mechanism_of(scheme)));
    string_vec variables = { 0 };
    VEC_FOR (assignment, &plan->envp)
        VEC_PUSH(a, &variables, arena_strndup(a, *assignment, strcspn(*assignment, "=")));
    return json_pack("{s:s, s:s, s:s, s:o, s:o, s:o, s:o, s:b, s:o, s:o, s:o, s:o}", "target", "linux",
                     "name", manifest->name.text, "version", manifest->version.text, "cmd",
                     json_text(plan->cmd), "argv", json_texts(&plan->argv), "cwd", json_text(plan->cwd),
                     "environment", json_texts(&variables), "children", plan->paths.may_spawn, "authority",
                     report_authority_json(manifest, &workload->request.anchors), "schemes", schemes,
                     "limits", describe_limits(a, plan->limits), "paths", describe_paths(a, plan));
}

static const char *field(const json_t *object, const char *key) {
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static void print_path(struct buf *out, const json_t *path) {
    const char *host = field(path, "host");
    text_printf(out, "  %-10s %s", field(path, "access"), field(path, "path"));
    if (*host && !text_equal(host, field(path, "path")))
        text_printf(out, "  (host: %s)", host);
    if (*field(path, "execute"))
        text_printf(out, "  (execute: %s)", field(path, "execute"));
    if (json_is_true(json_object_get(path, "watched")))
        buf_puts(out, "  (replacing it from outside ends the run)");
    if (json_is_true(json_object_get(path, "in_place")))
        buf_puts(out, "  (in place only: to save by rename, grant its folder)");
    buf_puts(out, "\n");
}

static void print_engine(struct buf *out, const json_t *engine) {
    size_t i = 0;
    json_t *item = NULL;
    text_printf(out, "Engine:      %s (%s)\n", field(engine, "name"), field(engine, "host"));
    buf_puts(out, "Preopens:   ");
    json_array_foreach (json_object_get(engine, "preopens"), i, item)
        text_printf(out, " %s", json_string_value(item));
    buf_puts(out, "\n");
    json_array_foreach (json_object_get(engine, "unused_rules"), i, item)
        text_printf(out, "Unused:      %s (gives a module nothing)\n", json_string_value(item));
}

static void print(const struct workload *workload, const struct plan *plan, const json_t *report) {
    AUTO_BUF struct buf out = { 0 };
    size_t i = 0;
    json_t *item = NULL;
    text_printf(&out, "Program:     %s", plan->cmd);
    for (i = 1; i < plan->argv.len; i++)
        text_printf(&out, " %s", plan->argv.items[i]);
    buf_puts(&out, "\n");
    if (plan->wasi)
        print_engine(&out, json_object_get(report, "engine"));
    text_printf(&out, "Starts in:   %s\n", plan->cwd);
    text_printf(&out, "Children:    %s\n", plan->paths.may_spawn ? "allowed" : "denied");
    buf_puts(&out, "Environment:");
    json_array_foreach (json_object_get(report, "environment"), i, item)
        text_printf(&out, " %s", json_string_value(item));
    buf_puts(&out, "\n\nAuthority:\n");
    report_authority(&out, STDOUT_FILENO, plan->manifest, &workload->request.anchors);
    buf_puts(&out, "\nSchemes:\n");
    json_array_foreach (json_object_get(report, "schemes"), i, item)
        text_printf(&out, "  %-9s %-10s %s\n", field(item, "name"), field(item, "visibility"),
                    field(item, "enforced_by"));
    json_array_foreach (json_object_get(report, "limits"), i, item) {
        buf_puts(&out, i == 0 ? "\nLimits:\n" : "");
        text_printf(&out, "  %-11s %-12s %s\n", field(item, "name"), field(item, "limit"),
                    field(item, "enforced_by"));
    }
    buf_puts(&out, "\nPaths:\n");
    json_array_foreach (json_object_get(report, "paths"), i, item)
        print_path(&out, item);
    report_print(&out);
}

static int check_flags(const struct args *args, const char *target, struct err *e) {
    const char *format = args_value(args, "format");
    if (!text_equal(target, "linux") && !text_equal(target, "redox") && !text_equal(target, "sel4"))
        return err_set(e, "cannot plan for '%s': the targets are 'linux', 'redox' and 'sel4'", target);
    if (format && !text_equal(format, "capdl"))
        return err_set(e, "unknown format '%s': the only one is 'capdl'", format);
    if (format && (!text_equal(target, "sel4") || args_has(args, "json")))
        return err_set(e, "--format capdl goes with --target sel4, and without --json");
    if (!text_equal(target, "linux") && args->operands.len == 0)
        return err_set(e, "--target %s needs a capsule or a folder: a bare command is this host's", target);
    return 0;
}

static int compile(const struct args *args, const char *target, struct workload *workload, struct err *e) {
    struct plan plan;
    if (workload_flags_open(args, workload, e) < 0 ||
        plan_make_portable(args->arena, &workload->request, &plan, e) < 0)
        return -1;
    return text_equal(target, "redox") ? plan_report_redox(args, &plan, e) : plan_report_sel4(args, &plan, e);
}

static int run(const struct args *args, struct err *e) {
    AUTO_WORKLOAD struct workload workload = { 0 };
    struct plan plan;
    const char *target = args_has(args, "target") ? args_value(args, "target") : "linux";
    if (check_flags(args, target, e) < 0 || workload_flags_parse(args, &workload, e) < 0)
        return args_misuse(args, e);
    if (!text_equal(target, "linux"))
        return compile(args, target, &workload, e);
    if (workload_flags_open(args, &workload, e) < 0 ||
        workload_limit(args->arena, &workload, args_has(args, "best-effort"), geteuid(), e) < 0 ||
        plan_make(args->arena, &workload.request, &plan, e) < 0)
        return -1;
    AUTO_JSON json_t *report = describe(args->arena, &workload, &plan);
    if (plan.wasi)
        json_object_set_new(report, "engine", describe_engine(args->arena, plan.wasi));
    json_object_set_new(report, "tree", describe_tree(&plan));
    if (args_has(args, "json"))
        json_print(json_incref(report));
    else
        print(&workload, &plan, report);
    return EXIT_SUCCESS;
}

const struct command command_plan = {
    .name = "plan",
    .usage = "[FLAGS] TARGET\n       ambit plan [FLAGS] -- CMD [ARGS]",
    .summary = "Show what a run would enforce, and by what",
    .flags =
        (const struct flag[]){ FLAGS_WORKLOAD,
                               { .name = "target",
                                 .value = "SYSTEM",
                                 .help = "linux, redox or sel4; the last two are compiled for and not run" },
                               { .name = "format", .value = "FORMAT", .help = "capdl (for sel4)" },
                               FLAG_JSON,
                               { 0 } },
    .max_operands = 1,
    .takes_rest = true,
    .run = run,
};
