/* Nobody is asked: the operator agreed to the capsule when it was installed, and to the spawner's authority,
 * and the capsule gets only what lies within both. */
#include "launch/spawned.h"

#include <errno.h>
#include <sys/wait.h>
#include <unistd.h>

#include "admission/admission.h"
#include "base/exit_status.h"
#include "base/fd.h"
#include "base/memfile.h"
#include "base/message.h"
#include "grants/spawner.h"
#include "launch/launch.h"
#include "plan/delegation.h"
#include "target/anchors.h"
#include "workers/protocol.h"

struct spawned {
    struct arena arena;
    struct spawn_order order;
    struct parent parent;
    json_t *request;
    bool has_chosen_rules; /* otherwise it gets those of its manifest */
    rule_vec chosen_rules;
    struct manifest holder; /* its rules, and the parts of [entry] that they depend on */
    struct workload workload;
    struct delegation delegation;
    struct sandbox sandbox;
};

static int add_rule(struct spawned *child, const char *text, const char *cwd, rule_vec *out, struct err *e) {
    struct rule rule;
    if (rule_parse(&child->arena, text, cwd, &rule, e) < 0)
        return err_wrap(e, "'%s'", text);
    VEC_PUSH(&child->arena, out, rule);
    return 0;
}

static int read_rules(struct spawned *child, const char *key, rule_vec *out, struct err *e) {
    const json_t *list = json_object_get(child->request, key);
    for (size_t i = 0; i < json_array_size(list); i++)
        if (add_rule(child, json_string_value(json_array_get(list, i)), "/", out, e) < 0)
            return -1;
    return 0;
}

/* A worker wrote these, and may have been taken over. They get the trust of any capsule's manifest: none. */
static int read_chosen(struct spawned *child, int file, struct err *e) {
    AUTO_BUF struct buf items = { 0 };
    if (memfile_read(file, SPAWN_MAX_BYTES, &items, e) < 0)
        return -1;
    for (size_t at = 0; at < items.len; at += strlen(items.data + at) + 1) {
        const char *item = arena_strdup(&child->arena, items.data + at);
        child->has_chosen_rules |= *item == SPAWN_HAS_RULES;
        if (*item == SPAWN_ARGUMENT)
            VEC_PUSH(&child->arena, &child->workload.request.args, item + 1);
        else if (*item == SPAWN_RULE && add_rule(child, item + 1, NULL, &child->chosen_rules, e) < 0)
            return -1;
    }
    return 0;
}

static int receive(struct spawned *child, struct err *e) {
    int fds[4];
    int files[2];
    AUTO_BUF struct buf text = { 0 };
    if (fd_close_others((int[]){ SPAWNER_CONTROL }, 1) < 0 ||
        fcntl(SPAWNER_CONTROL, F_SETFD, FD_CLOEXEC) < 0 ||
        message_receive(SPAWNER_CONTROL, &child->order, sizeof child->order, fds, COUNT(fds)) < 0 ||
        message_receive(SPAWNER_CONTROL, &child->order, sizeof child->order, files, COUNT(files)) < 0)
        return err_set(e, SPAWNER_SUPERVISOR " is not a command");
    AUTO_FD int request = files[0];
    AUTO_FD int chosen = files[1];
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
        if (dup2(fds[stream], stream) < 0 || close(fds[stream]) < 0)
            return err_sys(e, "cannot take the capsule's streams");
    child->parent = (struct parent){ .link = fds[3], .depth = child->order.depth };
    if (streams_check(e) < 0 || memfile_read(request, 16 * MIB, &text, e) < 0 ||
        read_chosen(child, chosen, e) < 0)
        return -1;
    child->request = json_loadb(text.data, text.len, 0, NULL);
    return child->request ? 0 : err_set(e, "cannot read the request");
}

static int open_capsule(struct spawned *child, struct err *e) {
    struct workload *s = &child->workload;
    const char *word = json_string_value(json_object_get(child->request, "capsule"));
    struct name name;
    s->request.anchors = anchors_of_caller(&child->arena);
    s->request.is_spawned = true;
    if (name_parse(word ? word : "", &name, e) < 0 ||
        read_rules(child, "allow", &child->holder.authority.allow, e) < 0 ||
        read_rules(child, "deny", &child->holder.authority.deny, e) < 0)
        return -1;
    child->holder.entry.cmd.text = json_string_value(json_object_get(child->request, "cmd"));
    child->holder.entry.root.text = json_string_value(json_object_get(child->request, "root"));
    s->typed.deny = child->holder.authority.deny;
    return workload_open_target(&child->arena, name.text, s, e) < 0
               ? -1
               : admission_check_standing(&child->arena, &s->settings, &s->target, e);
}

static int narrow(struct spawned *child, struct err *e) {
    struct workload *s = &child->workload;
    if (child->has_chosen_rules)
        s->manifest.authority.allow = child->chosen_rules;
    const struct path_setting setting = plan_setting(&s->request);
    if (delegation_check(&child->arena, &child->holder, &s->target.manifest.authority.allow, &s->manifest,
                         &setting, &child->delegation, e) < 0)
        return -1;
    /* The spawner is running, and could put a link in the way after that check. */
    VEC_FOR (rule, &child->holder.authority.allow)
        if (rule->scheme == SCHEME_FILE && (rule->actions & ACTION_WRITE))
            VEC_PUSH(&child->arena, &s->request.once_writable, *rule);
    struct resources ceiling = child->order.ceiling;
    ceiling.timeout_ms = 0; /* the child ends with its spawner in any case */
    resources_lower(&s->manifest.resources, &ceiling);
    return 0;
}

int spawned_main(void) {
    static struct spawned child = { .sandbox = SANDBOX_NONE };
    struct launch launch = { .workload = &child.workload,
                             .sandbox = &child.sandbox,
                             .parent = &child.parent,
                             .delegation = &child.delegation };
    struct err e;
    bool has_failed = receive(&child, &e) < 0 || open_capsule(&child, &e) < 0 || narrow(&child, &e) < 0;
    bool is_denied = has_failed && e.code == EACCES;
    has_failed = has_failed || workload_limit(&child.arena, &child.workload, false, geteuid(), &e) < 0 ||
                 sandbox_prepare(&child.sandbox, &e) < 0 || launch_run(&child.arena, &launch, &e) < 0;
    sandbox_done(&child.sandbox);
    workload_done(&child.workload);
    spawner_notify(SPAWNER_CONTROL,
                   has_failed ? json_pack("{so sb}", "error", json_text(e.msg), "denied", is_denied)
                              : json_pack("{si}", "status",
                                          launch.ending == ENDING_TIMEOUT ? W_EXITCODE(EXIT_TIMEOUT, 0)
                                                                          : launch.status));
    return has_failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
