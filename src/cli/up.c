/* ambit up: runs a stack until it is told to go down. */
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "admission/admission.h"
#include "admission/loaded_stack.h"
#include "cli/args/admission_flags.h"
#include "cli/command.h"
#include "launch/launch.h"
#include "launch/own_filters.h"
#include "launch/transcript.h"
#include "net/inherited.h"
#include "stack/control.h"
#include "target/target.h"

/* For the services' own processes, which are forked from this one. */
static struct {
    bool best_effort;
    struct rlimit files;
} callers;

static struct edition *open_edition(const struct stack_service *service, const json_t *request,
                                    struct err *e) {
    const char *word = json_string_value(json_object_get(request, "capsule"));
    struct loaded_service *loaded = loaded_service_open(service, word ? word : service->capsule, e);
    const char *basis = json_string_value(json_object_get(request, "basis"));
    if (loaded && basis)
        loaded->workload.basis = arena_strdup(&loaded->arena, basis);
    if (!loaded ||
        json_equal(json_object_get(request, "to"), json_object_get(loaded->edition.description, "identity")))
        return loaded ? &loaded->edition : NULL;
    loaded_service_close(&loaded->edition);
    err_fill(e, 0, "the capsule changed after it was agreed to");
    err_fill_hint(e, "try again");
    return NULL;
}

static void run_edition(struct edition *edition, const struct stack_file *file,
                        const struct stack_service *service, const struct service_link *link,
                        const char *caller_list, struct service_message *out) {
    struct loaded_service *m = (struct loaded_service *)edition;
    struct sandbox sandbox = SANDBOX_NONE;
    struct launch launch = {
        .workload = &m->workload, .sandbox = &sandbox, .service = link, .ending = ENDING_FAILURE
    };
    const struct owner owner = target_owner(&m->workload.target);
    AUTO_BUF struct buf last = { 0 };
    struct err e;
    m->workload.request.callers = caller_list;
    setrlimit(RLIMIT_NOFILE, &callers.files);
    if (transcript_start(&owner, &m->workload.manifest.name, file->path, &service->name, &launch.transcript,
                         &e) < 0 ||
        workload_limit(&m->arena, &m->workload, callers.best_effort, geteuid(), &e) < 0 ||
        sandbox_prepare(&sandbox, &e) < 0 || launch_run(&m->arena, &launch, &e) < 0)
        err_print(&e);
    sandbox_done(&sandbox);
    limits_done(&m->workload.limits);
    transcript_finish(launch.transcript, &last);
    out->ending = launch.ending;
    out->status = launch.status;
    size_t skipped = last.len < sizeof out->last_words ? 0 : last.len - sizeof out->last_words + 1;
    (void)snprintf(out->last_words, sizeof out->last_words, "%s", buf_text(&last) + skipped);
}

/* A cgroup cannot hold processes and also have children with limits. So this process moves into a child
 * cgroup before it forks any service. */
static int make_room(struct arena *a, const struct loaded_stack *stack, struct limits *out, struct err *e) {
    struct resources any = { 0 };
    VEC_FOR (manifest, &stack->manifests) {
        const struct resources *own = &(*manifest)->resources;
        any.memory_bytes = own->memory_bytes ? GIB : any.memory_bytes;
        any.processes = own->processes ? 1 : any.processes;
        any.cpu_millicores = own->cpu_millicores ? 1000 : any.cpu_millicores;
    }
    return limits_open(a, &any, geteuid(), out, e);
}

static int up(const struct args *args, struct err *e) {
    static const struct stack_hooks hooks = { open_edition, loaded_service_close, run_edition };
    AUTO_LOADED_STACK struct loaded_stack stack = { 0 };
    AUTO_LIMITS struct limits room = { 0 };
    CLEANUP(control_close) struct control_place place = CONTROL_PLACE_NONE;
    inherited_collect();
    callers.best_effort = args_has(args, "best-effort");
    if (getrlimit(RLIMIT_NOFILE, &callers.files) < 0 ||
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){ callers.files.rlim_max, callers.files.rlim_max }) < 0)
        return err_sys(e, "cannot raise the limit on open files");
    if (loaded_stack_open(args->arena, args->operands.items[0], &stack, e) < 0)
        return -1;
    const struct answers answers = admission_flags_read(args);
    int status = loaded_stack_admit(args->arena, &answers, &stack, e);
    if (status != EXIT_SUCCESS)
        return status;
    int control = make_room(args->arena, &stack, &room, e) < 0
                      ? -1
                      : control_open(args->arena, stack.file.path, &place, e);
    if (control < 0 || own_filter_for_stack(e) < 0)
        return -1;
    stack.editions.len = 0; /* stack_run() takes them */
    return stack_run(&stack.file, stack.editions.items, &hooks, control, e) < 0 ? -1 : EXIT_SUCCESS;
}

const struct command command_up = {
    .name = "up",
    .usage = "[FLAGS] STACK",
    .summary = "Run the services of a stack file, wired together and supervised, until 'ambit down'",
    .flags = (const struct flag[]){ FLAGS_ADMISSION_OF(true),
                                    { .name = "best-effort",
                                      .help = "go on although a resource limit cannot be enforced" },
                                    { 0 } },
    .min_operands = 1,
    .max_operands = 1,
    .run = up,
};
