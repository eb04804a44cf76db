#include "admission/workload.h"

#include <errno.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "grants/areas.h"
#include "store/home.h"
#include "store/installed.h"

static int describe_command(struct arena *a, const string_vec *words, struct workload *w, struct err *e) {
    struct manifest *m = &w->manifest;
    const char *cmd = NULL;
    w->request.program = words->items[0];
    w->request.args = (string_vec){ words->items + 1, words->len - 1, 0 };
    m->authority = w->typed;
    if (name_parse("ambit", &m->name, e) < 0 || version_parse("0.0.0", &m->version, e) < 0 ||
        plan_find_command(a, &w->request, w->request.program, &cmd, e) < 0)
        return -1;
    m->entry.cmd.text = cmd;
    m->entry.cwd = (struct path_target){ w->request.anchors.pwd ? ANCHOR_PWD : ANCHOR_ROOT, "/", false };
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

static int describe_target(struct arena *a, const char *word, struct workload *w, struct err *e) {
    struct name name;
    /* A spawned capsule is named by a program, which might put a folder of that name in the working
     * directory. So only an installed capsule is looked for. */
    if (w->request.is_spawned) {
        int found = name_parse(word, &name, e) < 0
                        ? -1
                        : target_open_installed(a, &name, NULL, TARGET_UNPACK, &w->target, e);
        if (found <= 0)
            return found < 0 ? -1 : installed_missing(&name, e);
    } else if (target_open(a, word, TARGET_UNPACK, &w->settings.limits, &w->target, e) < 0) {
        if (e->code == ENOENT && access(word, F_OK) < 0)
            err_fill_hint(e, "%s; a bare command goes after '--'", arena_printf(a, "%s", e->hint));
        return -1;
    }
    w->manifest = w->target.manifest;
    w->request.payload = w->target.payload;
    w->request.payload_is_verified = w->target.kind != TARGET_FOLDER;
    w->request.program = w->manifest.entry.cmd.text;
    return 0;
}

/* A program that could create Ambit's state folder could fill it with forged consent, so the folder is
 * created here if it is missing. The default places are protected too, since a later command may use them. */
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

static void override_resources(const struct workload *w, struct resources *out) {
    const struct resources *typed = &w->typed_resources;
    *out = (struct resources){ typed->memory_bytes ? typed->memory_bytes : out->memory_bytes,
                               typed->processes ? typed->processes : out->processes,
                               typed->open_files ? typed->open_files : out->open_files,
                               typed->cpu_millicores ? typed->cpu_millicores : out->cpu_millicores,
                               typed->timeout_ms ? typed->timeout_ms : out->timeout_ms };
}

void workload_amend(struct arena *a, const struct workload *w, struct manifest *manifest) {
    override_resources(w, &manifest->resources);
    manifest->authority.allow = rules_joined(a, &manifest->authority.allow, &w->typed.allow);
    manifest->authority.deny = rules_joined(a, &manifest->authority.deny, &w->typed.deny);
}

static int complete(struct arena *a, struct workload *w, struct err *e) {
    workload_amend(a, w, &w->manifest);
    const struct authority *authority = &w->manifest.authority;
    terms_impose(a, settings_for(&w->settings, w->is_bare ? NULL : &w->manifest.name), &w->manifest);
    bool reaches_host = w->target.kind == TARGET_FOLDER;
    VEC_FOR (rule, &authority->allow)
        reaches_host |= (rule->path.text && rule->scheme != SCHEME_APPDATA) ||
                        rule->scheme == SCHEME_POWERBOX || rule->scheme == SCHEME_SHARE;
    if (reaches_host)
        w->request.protected_paths = workload_state_paths(a, &w->request.anchors);
    if (!w->is_bare && agreement_load(a, &w->target.manifest.name, w->target.folder, &w->agreement, e) < 0)
        return -1;
    w->request.once_writable = w->agreement.writable;
    const struct owner owner = workload_owner(w);
    return areas_foresee(a, &owner, &w->request, e);
}

static int begin(struct arena *a, struct workload *w, struct err *e) {
    w->request.manifest = &w->manifest;
    w->request.environment = environ;
    return settings_load(a, &w->settings, e);
}

int workload_open_target(struct arena *a, const char *word, struct workload *w, struct err *e) {
    return begin(a, w, e) < 0 || describe_target(a, word, w, e) < 0 ? -1 : complete(a, w, e);
}

int workload_open_command(struct arena *a, const string_vec *words, struct workload *w, struct err *e) {
    w->is_bare = true;
    return begin(a, w, e) < 0 || describe_command(a, words, w, e) < 0 ? -1 : complete(a, w, e);
}

struct diff_context workload_context(struct arena *a, const struct workload *workload,
                                     const struct terms *terms) {
    return (struct diff_context){ plan_setting(&workload->request),
                                  .added = { workload->typed.allow,
                                             rules_joined(a, &workload->typed.deny, &terms->deny) } };
}

int workload_limit(struct arena *a, struct workload *w, bool best_effort, uid_t uid, struct err *e) {
    w->request.limits = &w->limits;
    if (limits_open(a, &w->manifest.resources, uid, &w->limits, e) < 0)
        return -1;
    if (!best_effort)
        return limits_check(&w->limits, e);
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
        if (w->limits.mechanism[resource] == MECHANISM_MISSING)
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
