/* ambit export: hands a capsule or a stack to systemd, a container runtime or Kubernetes. Whatever starts it
 * there has no terminal, so the command that it is given names the very authority that was agreed to here. */
#include <unistd.h>

#include "admission/admission.h"
#include "admission/loaded_stack.h"
#include "admission/stack_changes.h"
#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "cli/args/admission_flags.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "export/kube.h"
#include "export/oci.h"
#include "export/systemd.h"
#include "plan/host.h"
#include "store/home.h"
#include "target/anchors.h"
#include "target/target.h"

struct job {
    const struct args *args;
    struct arena *arena;
    struct export export;
    string_vec command;
    const char *folder; /* of -o, absolute; or NULL */
    const char *digest; /* of an image */
};

static void say(struct job *j, const char *word) {
    VEC_PUSH(j->arena, &j->command, word);
}

static void pin(struct job *j, const char *flag, const char *value) {
    VEC_FOR (word, &j->command)
        if (text_equal(*word, value))
            return;
    say(j, flag);
    say(j, value);
}

static void pass_on(struct job *j, const char *flag) {
    if (args_has(j->args, flag))
        say(j, arena_printf(j->arena, "--%s", flag));
}

static void pin_signer(struct job *j, const struct target *target) {
    if (target->is_signed)
        pin(j, "--expect-signer", public_key_fingerprint(j->arena, &target->signer));
}

static void end_with(struct job *j, const char *target) {
    say(j, target);
    say(j, "--");
    VEC_FOR (word, &j->args->rest)
        say(j, *word);
}

/* The exported command accepts this authority in advance, so the user is shown it even if there was no
 * question. The operator's policy applies only on this machine, so it is included for a systemd unit and left
 * out for a container. */
static void show(const struct job *j, const struct workload *w) {
    const struct manifest *manifest = args_has(j->args, "systemd") ? &w->manifest : &w->target.manifest;
    AUTO_BUF struct buf text = { 0 };
    struct err closed;
    text_printf(&text, "%s %s is exported with this authority:\n", w->manifest.name.text,
                w->manifest.version.text);
    report_authority(&text, STDERR_FILENO, manifest, &w->request.anchors);
    (void)!fd_write_all(STDERR_FILENO, text.data, text.len, &closed);
}

static int admit(struct job *j, struct workload *w, struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    struct admission admission = {
        .target = &w->target, .purpose = ADMIT_RUN, .settings = &w->settings, .workload = w
    };
    const struct answers answers = admission_flags_read(j->args);
    int status = admission_check_export(j->arena, &answers, &admission, e);
    if (status != EXIT_SUCCESS)
        return status;
    show(j, w);
    pin(j, "--accept", consent_permission_hash(j->arena, &w->target.manifest));
    pin_signer(j, &w->target);
    return admission_remember(j->arena, &admission, &store, e) < 0 ? -1 : EXIT_SUCCESS;
}

static bool uses_pwd(const struct manifest *m) {
    const rule_vec *lists[] = { &m->authority.allow, &m->authority.deny };
    for (size_t i = 0; i < COUNT(lists); i++)
        VEC_FOR (rule, lists[i])
            if (rule->path.anchor == ANCHOR_PWD)
                return true;
    return m->entry.cwd.anchor == ANCHOR_PWD;
}

static int begin_unit(struct job *j, const char *verb, struct systemd_service *out, struct err *e) {
    const char *self = host_read_link(j->arena, "/proc/self/exe");
    if (!self)
        return err_sys(e, "cannot find Ambit's own program");
    say(j, self);
    say(j, verb);
    pass_on(j, "strict");
    pass_on(j, "best-effort");
    out->is_system = args_has(j->args, "system") || (geteuid() == 0 && !args_has(j->args, "user"));
    out->home = anchors_of_caller(j->arena).home;
    return home_path(j->arena, &out->state, e);
}

static int unit_for_capsule(struct job *j, struct workload *w, const char *word, struct err *e) {
    struct systemd_service unit = { .name = w->manifest.name.text };
    int status = begin_unit(j, "run", &unit, e) < 0 ? -1 : admit(j, w, e);
    if (status != EXIT_SUCCESS)
        return status;
    end_with(j, word);
    unit.command = j->command;
    unit.directory = uses_pwd(&w->manifest) ? w->request.anchors.pwd : NULL;
    VEC_PUSH(j->arena, &unit.manifests, &w->manifest);
    return systemd_export(&j->export, &unit, e);
}

static const char *stack_name(struct arena *a, const char *path) {
    const char *file = path_name(path);
    if (text_equal(file, STACK_FILE))
        return path_name(path_parent(a, path));
    return arena_strndup(a, file, strlen(file) - strlen(text_ends_with(file, ".toml") ? ".toml" : ""));
}

static int unit_for_stack(struct job *j, const char *word, struct err *e) {
    AUTO_LOADED_STACK struct loaded_stack stack = { 0 };
    struct systemd_service unit = { .is_stack = true };
    if (!args_has(j->args, "systemd") || j->args->rest.len) {
        err_fill(e, 0, "a stack can be exported only with --systemd, and takes no arguments");
        return err_hint(e, "for a container, export each of its capsules");
    }
    if (begin_unit(j, "up", &unit, e) < 0 || loaded_stack_open(j->arena, word, &stack, e) < 0)
        return -1;
    const struct answers answers = admission_flags_read(j->args);
    int status = loaded_stack_admit(j->arena, &answers, &stack, e);
    if (status != EXIT_SUCCESS)
        return status;
    for (size_t i = 0; i < stack.editions.len; i++) {
        const struct stack_service *service = &stack.file.services.items[i];
        const struct workload *w = &((const struct loaded_service *)stack.editions.items[i])->workload;
        const struct owner owner = target_owner(&w->target);
        show(j, w);
        pin(j, "--accept", consent_permission_hash(j->arena, &w->target.manifest));
        if (stack_changes_may_add(service))
            pin(j, "--accept", stack_changes_hash(j->arena, service, &owner));
        unit.stop_timeout_ms += service->stop_timeout_ms;
        VEC_PUSH(j->arena, &unit.manifests, &w->manifest);
    }
    say(j, stack.file.path);
    unit.name = stack_name(j->arena, stack.file.path);
    unit.command = j->command;
    return systemd_export(&j->export, &unit, e);
}

static const char *absolute(struct arena *a, const char *path) {
    const char *pwd = anchors_of_caller(a).pwd;
    return path[0] == '/' || !pwd ? path : arena_printf(a, "%s/%s", pwd, path);
}

static int for_container(struct job *j, struct workload *w, const char *file, struct err *e) {
    bool is_kube = args_has(j->args, "kube");
    struct container c = { .manifest = &w->target.manifest,
                           .capsule = file,
                           .payload = w->target.payload,
                           .protected_paths = workload_state_paths(j->arena, &w->request.anchors),
                           .anchors = w->request.anchors };
    if (w->target.kind != TARGET_CAPSULE || w->target.origin.format) {
        err_fill(e, 0, "an image holds a capsule file, and '%s' is not one", j->args->operands.items[0]);
        return err_hint(e,
                        "make one with 'ambit build' or 'ambit import', or name the file that was installed");
    }
    say(j, CONTAINER_AMBIT);
    say(j, "run");
    int status = admit(j, w, e);
    if (status != EXIT_SUCCESS)
        return status;
    pin(j, "--expect-hash", w->target.hash);
    /* A container seldom has a cgroup to give, and nothing else limits CPU. A pod has that limit itself. */
    if (args_has(j->args, "best-effort") || (is_kube && c.manifest->resources.cpu_millicores))
        say(j, "--best-effort");
    else if (c.manifest->resources.cpu_millicores)
        export_note(&j->export, "resources.cpu needs a writable cgroup in the container; or export with "
                                "--best-effort, and limit the container");
    end_with(j, CONTAINER_CAPSULE);
    c.command = j->command;
    VEC_FOR (path, args_values(j->args, "include"))
        VEC_PUSH(j->arena, &c.includes, path_resolve(j->arena, "/", absolute(j->arena, *path)));
    return is_kube ? kube_export(&j->export, &c, args_value(j->args, "image"), e)
                   : oci_export(&j->export, &c, j->folder, &j->digest, e);
}

/* A folder with both files is a capsule, as it is to `run`. */
static bool is_stack(struct arena *a, const char *word) {
    struct name name;
    struct err absent;
    AUTO_TARGET struct target installed = { 0 };
    if (name_parse(word, &name, &absent) == 0 &&
        target_open_installed(a, &name, NULL, 0, &installed, &absent) != 0)
        return false;
    if (access(arena_printf(a, "%s/" STACK_FILE, word), F_OK) == 0)
        return access(arena_printf(a, "%s/" MANIFEST_FILE, word), F_OK) != 0;
    return text_ends_with(word, ".toml") && !text_equal(path_name(word), MANIFEST_FILE);
}

static int make(struct job *j, struct err *e) {
    const char *word = j->args->operands.items[0];
    AUTO_WORKLOAD struct workload w = { .request.anchors = anchors_of_caller(j->arena) };
    if (is_stack(j->arena, word))
        return unit_for_stack(j, word, e);
    if (workload_open_target(j->arena, word, &w, e) < 0)
        return -1;
    if (w.target.kind != TARGET_INSTALLED)
        word = w.target.kind == TARGET_FOLDER ? w.target.payload : absolute(j->arena, word);
    return (args_has(j->args, "systemd") ? unit_for_capsule : for_container)(j, &w, word, e);
}

static void report(const struct job *j) {
    AUTO_BUF struct buf text = { 0 };
    if (args_has(j->args, "json")) {
        json_t *files = json_object();
        VEC_FOR (file, &j->export.files)
            json_object_set_new(files, file->name, json_text(file->text));
        json_print(json_pack("{so so so so}", "command", json_texts(&j->command), "files", files, "digest",
                             json_text(j->digest), "notes", json_texts(&j->export.notes)));
        return;
    }
    VEC_FOR (note, &j->export.notes)
        err_say("%s", *note);
    VEC_FOR (file, &j->export.files)
        if (j->folder)
            text_printf(&text, "%s/%s\n", args_value(j->args, "output"), file->name);
        else
            buf_printf(&text, "%s# %s\n%s", text.len ? "\n" : "", file->name, file->text);
    if (j->digest)
        text_printf(&text, "%s\n", j->digest);
    report_print(&text);
}

static int check_flags(const struct args *args, struct err *e) {
    static const struct {
        const char *flag, *format, *other;
    } only[] = { { "user", "systemd", NULL },
                 { "system", "systemd", NULL },
                 { "image", "kube", NULL },
                 { "include", "oci", "kube" } };
    if (args_has(args, "systemd") + args_has(args, "oci") + args_has(args, "kube") != 1)
        return err_set(e, "choose one of --systemd, --oci and --kube");
    for (size_t i = 0; i < COUNT(only); i++)
        if (args_has(args, only[i].flag) && !args_has(args, only[i].format) &&
            !(only[i].other && args_has(args, only[i].other)))
            return err_set(e, "--%s goes with --%s", only[i].flag, only[i].format);
    if (args_has(args, "user") && args_has(args, "system"))
        return err_set(e, "choose one of --user and --system");
    if (args_has(args, "oci") && !args_has(args, "output"))
        return err_set(e, "--oci needs a folder to write: -o DIR");
    VEC_FOR (word, &args->rest) {
        AUTO_JSON json_t *encoded = json_string(*word);
        if (!encoded)
            return err_set(e, "the argument '%s' is not UTF-8", *word);
    }
    return 0;
}

static int export(const struct args *args, struct err *e) {
    struct job j = { .args = args, .arena = args->arena, .export.arena = args->arena };
    if (check_flags(args, e) < 0)
        return args_misuse(args, e);
    if (args_has(args, "output")) /* now, since opening a stack changes the working directory */
        j.folder = absolute(j.arena, args_value(args, "output"));
    int status = make(&j, e);
    if (status != EXIT_SUCCESS)
        return status;
    if (j.folder && export_save(&j.export, j.folder, e) < 0)
        return -1;
    report(&j);
    return EXIT_SUCCESS;
}

const struct command command_export = {
    .name = "export",
    .usage = "--systemd|--oci|--kube [FLAGS] TARGET|STACK [-- ARGS]",
    .summary = "Write systemd units, an OCI image or Kubernetes objects that run a capsule under Ambit",
    .flags =
        (const struct flag[]){
            { .name = "systemd", .help = "a service, and a socket unit for each named listener" },
            { .name = "oci", .help = "an image layout with Ambit, the capsule and its runtime" },
            { .name = "kube", .help = "a Deployment, a Service and a NetworkPolicy for that image" },
            { .name = "output", .letter = 'o', .value = "DIR", .help = "write into DIR, not to stdout" },
            { .name = "user", .help = "units for your own systemd (the default, unless you are root)" },
            { .name = "system", .help = "units for the system's, which run as you" },
            { .name = "include", .value = "PATH", .repeats = true, .help = "the image also holds PATH" },
            { .name = "image", .value = "REF", .help = "where the cluster pulls the image from" },
            { .name = "best-effort", .help = "let it run although a resource limit cannot be enforced" },
            FLAGS_ADMISSION_OF(true),
            FLAG_JSON,
            { 0 },
        },
    .min_operands = 1,
    .max_operands = 1,
    .takes_rest = true,
    .run = export,
};
