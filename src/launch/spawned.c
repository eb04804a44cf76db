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
#include "broker/portal/spawner.h"
#include "launch/launch.h"
#include "plan/delegation.h"
#include "target/anchors.h"

struct job {
    struct arena arena;
    struct spawn_order order;
    struct parent parent;
    json_t *request;
    struct manifest holder; /* its rules, and the parts of [entry] that they depend on */
    struct workload workload;
    struct delegation delegation;
    struct sandbox sandbox;
};

static int receive(struct job *job, struct err *e) {
    int fds[4];
    AUTO_FD int file = -1;
    AUTO_BUF struct buf text = { 0 };
    if (fd_close_others((int[]){ SPAWNER_CONTROL }, 1) < 0 ||
        fcntl(SPAWNER_CONTROL, F_SETFD, FD_CLOEXEC) < 0 ||
        message_receive(SPAWNER_CONTROL, &job->order, sizeof job->order, fds, COUNT(fds)) < 0 ||
        message_receive(SPAWNER_CONTROL, &job->order, sizeof job->order, &file, 1) < 0)
        return err_set(e, SPAWNER_SUPERVISOR " is not a command");
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
        if (dup2(fds[stream], stream) < 0 || close(fds[stream]) < 0)
            return err_sys(e, "cannot take the capsule's streams");
    job->parent = (struct parent){ .link = fds[3], .depth = job->order.depth };
    if (streams_check(e) < 0 || memfile_read(file, 16 * MIB, &text, e) < 0)
        return -1;
    job->request = json_loadb(text.data, text.len, 0, NULL);
    return job->request ? 0 : err_set(e, "cannot read the request");
}

static int read_texts(struct job *job, const char *key, string_vec *out, struct err *e) {
    const json_t *list = json_object_get(job->request, key);
    if (!json_is_array(list) && !json_is_null(list))
        return err_set(e, "%s is not a list", key);
    for (size_t i = 0; i < json_array_size(list); i++) {
        if (!json_is_string(json_array_get(list, i)))
            return err_set(e, "%s holds what is not a string", key);
        VEC_PUSH(&job->arena, out, json_string_value(json_array_get(list, i)));
    }
    return 0;
}

static int read_rules(struct job *job, const char *key, const char *cwd, rule_vec *out, struct err *e) {
    string_vec texts = { 0 };
    if (read_texts(job, key, &texts, e) < 0)
        return -1;
    VEC_FOR (text, &texts) {
        struct rule rule;
        if (rule_parse(&job->arena, *text, cwd, &rule, e) < 0)
            return err_wrap(e, "'%s'", *text);
        VEC_PUSH(&job->arena, out, rule);
    }
    return 0;
}

static int open_capsule(struct job *job, struct err *e) {
    struct workload *s = &job->workload;
    const char *word = json_string_value(json_object_get(job->request, "capsule"));
    struct name name;
    s->request.anchors = anchors_of_caller(&job->arena);
    s->request.is_spawned = true;
    if (name_parse(word ? word : "", &name, e) < 0 || read_texts(job, "args", &s->request.args, e) < 0 ||
        read_rules(job, "allow", "/", &job->holder.authority.allow, e) < 0 ||
        read_rules(job, "deny", "/", &job->holder.authority.deny, e) < 0)
        return -1;
    job->holder.entry.cmd.text = json_string_value(json_object_get(job->request, "cmd"));
    job->holder.entry.root.text = json_string_value(json_object_get(job->request, "root"));
    s->typed.deny = job->holder.authority.deny;
    return workload_open_target(&job->arena, name.text, s, e) < 0
               ? -1
               : admission_check_standing(&job->arena, &s->settings, &s->target, e);
}

static int narrow(struct job *job, struct err *e) {
    struct workload *s = &job->workload;
    rule_vec *rules = &s->manifest.authority.allow;
    if (!json_is_null(json_object_get(job->request, "rules"))) {
        *rules = (rule_vec){ 0 };
        if (read_rules(job, "rules", NULL, rules, e) < 0)
            return -1;
    }
    const struct path_setting setting = plan_setting(&s->request);
    if (delegation_check(&job->arena, &job->holder, &s->target.manifest.authority.allow, &s->manifest,
                         &setting, &job->delegation, e) < 0)
        return -1;
    /* The spawner is running, and could put a link in the way after that check. */
    VEC_FOR (rule, &job->holder.authority.allow)
        if (rule->scheme == SCHEME_FILE && (rule->actions & ACTION_WRITE))
            VEC_PUSH(&job->arena, &s->request.once_writable, *rule);
    struct resources ceiling = job->order.ceiling;
    ceiling.timeout_ms = 0; /* the child ends with its spawner in any case */
    resources_lower(&s->manifest.resources, &ceiling);
    return 0;
}

int spawned_main(void) {
    static struct job job = { .sandbox = SANDBOX_NONE };
    struct launch launch = { .workload = &job.workload,
                             .sandbox = &job.sandbox,
                             .parent = &job.parent,
                             .delegation = &job.delegation };
    struct err e;
    bool has_failed = receive(&job, &e) < 0 || open_capsule(&job, &e) < 0 || narrow(&job, &e) < 0;
    bool is_denied = has_failed && e.code == EACCES;
    has_failed = has_failed || workload_limit(&job.arena, &job.workload, false, geteuid(), &e) < 0 ||
                 sandbox_prepare(&job.sandbox, &e) < 0 || launch_run(&job.arena, &launch, &e) < 0;
    sandbox_done(&job.sandbox);
    workload_done(&job.workload);
    spawner_notify(SPAWNER_CONTROL,
                   has_failed ? json_pack("{so sb}", "error", json_text(e.msg), "denied", is_denied)
                              : json_pack("{si}", "status",
                                          launch.ending == ENDING_TIMEOUT ? W_EXITCODE(EXIT_TIMEOUT, 0)
                                                                          : launch.status));
    return has_failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
