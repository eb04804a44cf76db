#include "admission/workload.h"

#include <errno.h>
#include <unistd.h>

#include "admission/admission.h"
#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "cli/report.h"
#include "grants/areas.h"
#include "sandbox/sandbox.h"
#include "store/home.h"
#include "store/installed.h"

static int parse_rules(const struct args *args, const char *flag, const char *cwd, rule_vec *into,
                       struct err *e) {
    VEC_FOR (text, args_values(args, flag)) {
        struct rule rule;
        if (rule_parse(args->arena, *text, cwd, &rule, e) < 0 ||
            (text_equal(flag, "deny") && rule_check_deny(&rule, e) < 0))
            return err_wrap(e, "--%s '%s'", flag, *text);
        VEC_PUSH(args->arena, into, rule);
    }
    return 0;
}

int workload_parse(const struct args *args, struct workload *out, struct err *e) {
    out->is_bare = args->operands.len == 0;
    out->request.anchors = report_anchors(args->arena);
    if (out->is_bare && args->rest.len == 0) {
        err_fill(e, 0, "name a capsule or a folder, or put a command after '--'");
        return err_hint(e, "for example: ambit %s -- ls /", args->command->name);
    }
    const char *timeout = args_value(args, "timeout");
    if (timeout && duration_parse(timeout, &out->typed_resources.timeout_ms, e) < 0)
        return err_wrap(e, "--timeout");
    const char *memory = args_value(args, "memory");
    if (memory && size_parse(memory, &out->typed_resources.memory_bytes, e) < 0)
        return err_wrap(e, "--memory");
    const char *cwd = out->request.anchors.pwd;
    if (parse_rules(args, "allow", cwd, &out->typed.allow, e) < 0)
        return -1;
    return parse_rules(args, "deny", cwd, &out->typed.deny, e);
}

static int describe_command(const struct args *args, struct workload *s, struct err *e) {
    struct arena *a = args->arena;
    struct manifest *m = &s->manifest;
    const char *cmd = NULL;
    s->request.program = args->rest.items[0];
    s->request.args = (string_vec){ args->rest.items + 1, args->rest.len - 1, 0 };
    m->authority = s->typed;
    if (name_parse("ambit", &m->name, e) < 0 || version_parse("0.0.0", &m->version, e) < 0 ||
        plan_find_command(a, &s->request, s->request.program, &cmd, e) < 0)
        return -1;
    m->entry.cmd.text = cmd;
    m->entry.cwd = (struct path_target){ s->request.anchors.pwd ? ANCHOR_PWD : ANCHOR_ROOT, "/", false };
    const struct rule implied[] = {
        { .scheme = SCHEME_SYSTEM, .actions = ACTION_USE, .word = "runtime" },
        { .scheme = SCHEME_PROCESS, .actions = ACTION_SPAWN, .path = { ANCHOR_ROOT, "/usr", true } },
        { .scheme = SCHEME_PROCESS, .actions = ACTION_SPAWN, .path = { ANCHOR_ROOT, cmd, false } },
    };
    m->authority = (struct authority){ 0 };
    for (size_t i = 0; i < COUNT(implied); i++)
        VEC_PUSH(a, &m->authority.allow, implied[i]);
    return 0;
}

static int describe_target(struct arena *a, const char *word, struct workload *s, struct err *e) {
    struct name name;
    /* A program names it, and may be able to put a folder of that name in the working directory. */
    if (s->request.is_spawned) {
        int found = name_parse(word, &name, e) < 0
                        ? -1
                        : target_open_installed(a, &name, NULL, TARGET_UNPACK, &s->target, e);
        if (found <= 0)
            return found < 0 ? -1 : installed_missing(&name, e);
    } else if (target_open(a, word, TARGET_UNPACK, &s->settings.limits, &s->target, e) < 0) {
        if (e->code == ENOENT && access(word, F_OK) < 0)
            err_fill_hint(e, "%s; a bare command goes after '--'", arena_printf(a, "%s", e->hint));
        return -1;
    }
    s->manifest = s->target.manifest;
    s->request.payload = s->target.payload;
    s->request.payload_is_verified = s->target.kind != TARGET_FOLDER;
    s->request.program = s->manifest.entry.cmd.text;
    return 0;
}

/* The store is created if need be: a program must not get to create it. The usual places count too, since a
 * later command may use them. */
string_vec workload_state_paths(struct arena *a, const struct anchors *anchors) {
    string_vec paths = { 0 };
    const char *path = NULL;
    struct err unusable;
    AUTO_FD int home = home_open(a, NULL, &unusable);
    if (home_path(a, &path, &unusable) == 0)
        VEC_PUSH(a, &paths, path);
    const char *usual[] = { HOME_OF_ROOT, anchors->home ? path_join(a, anchors->home, HOME_OF_USER) : NULL };
    for (size_t i = 0; i < COUNT(usual); i++)
        if (usual[i] && access(usual[i], F_OK) == 0)
            VEC_PUSH(a, &paths, usual[i]);
    return paths;
}

static void override_resources(const struct workload *s, struct resources *out) {
    const struct resources *typed = &s->typed_resources;
    *out = (struct resources){ typed->memory_bytes ? typed->memory_bytes : out->memory_bytes,
                               typed->processes ? typed->processes : out->processes,
                               typed->open_files ? typed->open_files : out->open_files,
                               typed->cpu_millicores ? typed->cpu_millicores : out->cpu_millicores,
                               typed->timeout_ms ? typed->timeout_ms : out->timeout_ms };
}

void workload_amend(struct arena *a, const struct workload *s, struct manifest *manifest) {
    override_resources(s, &manifest->resources);
    manifest->authority.allow = rules_joined(a, &manifest->authority.allow, &s->typed.allow);
    manifest->authority.deny = rules_joined(a, &manifest->authority.deny, &s->typed.deny);
}

static int complete(struct arena *a, struct workload *s, struct err *e) {
    workload_amend(a, s, &s->manifest);
    const struct authority *authority = &s->manifest.authority;
    terms_impose(a, settings_for(&s->settings, s->is_bare ? NULL : &s->manifest.name), &s->manifest);
    bool reaches_host = s->target.kind == TARGET_FOLDER;
    VEC_FOR (rule, &authority->allow)
        reaches_host |= (rule->path.text && rule->scheme != SCHEME_APPDATA) ||
                        rule->scheme == SCHEME_POWERBOX || rule->scheme == SCHEME_SHARE;
    if (reaches_host)
        s->request.protected_paths = workload_state_paths(a, &s->request.anchors);
    if (!s->is_bare && admission_load(a, &s->target, &s->agreement, e) < 0)
        return -1;
    s->request.once_writable = s->agreement.writable;
    const struct owner owner = workload_owner(s);
    return areas_foresee(a, &owner, &s->request, e);
}

static int begin(struct arena *a, struct workload *s, struct err *e) {
    s->request.manifest = &s->manifest;
    s->request.environment = environ;
    return settings_load(a, &s->settings, e);
}

int workload_open_target(struct arena *a, const char *word, struct workload *s, struct err *e) {
    return begin(a, s, e) < 0 || describe_target(a, word, s, e) < 0 ? -1 : complete(a, s, e);
}

int workload_open(const struct args *args, struct workload *s, struct err *e) {
    struct arena *a = args->arena;
    s->request.terminal = streams_terminal(a);
    s->request.args = args->rest;
    if (!s->is_bare)
        return workload_open_target(a, args->operands.items[0], s, e);
    return begin(a, s, e) < 0 || describe_command(args, s, e) < 0 ? -1 : complete(a, s, e);
}

int workload_limit(struct arena *a, struct workload *s, bool best_effort, uid_t uid, struct err *e) {
    s->request.limits = &s->limits;
    if (limits_open(a, &s->manifest.resources, uid, &s->limits, e) < 0)
        return -1;
    if (!best_effort)
        return limits_check(&s->limits, e);
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
        if (s->limits.mechanism[resource] == MECHANISM_MISSING)
            err_say("resources.%s is not enforced: nothing on this host can", resource_name(resource));
    return 0;
}

void workload_done(struct workload *workload) {
    limits_done(&workload->limits);
    target_done(&workload->target);
}

struct owner workload_owner(const struct workload *workload) {
    return workload->is_bare ? (struct owner){ 0 } : target_owner(&workload->target);
}
