/* ambit run: admits a workload, runs it in a sandbox, and ends as its program did. */
#include <unistd.h>

#include "admission/admission.h"
#include "cli/args/admission_flags.h"
#include "cli/args/workload_flags.h"
#include "cli/command.h"
#include "launch/launch.h"
#include "launch/supervisor.h"
#include "net/inherited.h"

static int fail(const struct err *e) {
    err_print(e);
    return launch_failure_status(e);
}

static int parse_flags(const struct args *args, const struct workload *workload, struct user *user,
                       struct err *e) {
    const char *name = args_value(args, "user");
    if (workload->is_bare && (args_has(args, "strict") || args_has(args, "accept")))
        return err_set(e, "--strict and --accept are about a capsule, and a bare command is none");
    if (workload->is_bare && (args_has(args, "expect-hash") || args_has(args, "expect-signer")))
        return err_set(e,
                       "--expect-hash and --expect-signer are about a capsule, and a bare command is none");
    if (name && geteuid() != 0)
        return err_set(e, "only root can use --user");
    return name ? user_find(args->arena, name, user, e) : 0;
}

static int admit(const struct args *args, struct workload *workload, struct err *e) {
    struct admission admission = { .target = &workload->target,
                                   .purpose = ADMIT_RUN,
                                   .settings = &workload->settings,
                                   .agreement = &workload->agreement,
                                   .workload = workload,
                                   .expected_hash = args_value(args, "expect-hash"),
                                   .expected_signer = args_value(args, "expect-signer") };
    const struct answers answers = admission_flags_read(args);
    AUTO_STORE struct store store = STORE_NONE;
    int status = admission_check(args->arena, &answers, &admission, e);
    if (status == EXIT_SUCCESS && admission_remember(args->arena, &admission, &store, e) < 0) {
        err_fill_context(e, "your answer is not remembered");
        err_print(e);
    }
    return status;
}

static int run(const struct args *args, struct err *e) {
    AUTO_WORKLOAD struct workload workload = { 0 };
    AUTO_SANDBOX struct sandbox sandbox = SANDBOX_NONE;
    struct user user = { 0 };
    bool switches = args_has(args, "user");
    inherited_collect();
    if (workload_flags_parse(args, &workload, e) < 0 || parse_flags(args, &workload, &user, e) < 0)
        return args_misuse(args, e);
    workload.request.explains = args_has(args, "explain");
    if (switches)
        workload.request.anchors.home = user.home;
    if (streams_check(e) < 0 || (!switches && sandbox_prepare(&sandbox, e) < 0))
        return fail(e);
    /* A target that does not verify gives status 1, as in any other command. A bare command that cannot be
     * started gives 125, 126 or 127. */
    if (workload_flags_open(args, &workload, e) < 0)
        return workload.is_bare ? fail(e) : -1;
    int status = workload.is_bare ? EXIT_SUCCESS : admit(args, &workload, e);
    if (status != EXIT_SUCCESS)
        return status;
    if (workload_limit(args->arena, &workload, args_has(args, "best-effort"), switches ? user.uid : geteuid(),
                       e) < 0)
        return fail(e);
    struct launch launch = { .workload = &workload,
                             .sandbox = &sandbox,
                             .user = switches ? &user : NULL,
                             .receipt = args_value(args, "receipt"),
                             .quiet = args_has(args, "quiet") };
    if (launch_run(args->arena, &launch, e) < 0)
        return fail(e);
    /* If a signal killed the program, Ambit raises it too, and no cleanup runs. So the limits are released
     * now. */
    limits_done(&workload.limits);
    return launch.ending == ENDING_TIMEOUT ? EXIT_TIMEOUT : supervisor_end_like(launch.status);
}

const struct command command_run = {
    .name = "run",
    .usage = "[FLAGS] TARGET [-- ARGS]\n       ambit run [FLAGS] -- CMD [ARGS]",
    .summary = "Run a capsule, a folder or a command with only the authority that it is given",
    .flags =
        (const struct flag[]){
            FLAGS_WORKLOAD,
            FLAGS_ADMISSION,
            { .name = "expect-hash", .value = "HASH", .help = "run only the capsule with this hash" },
            { .name = "expect-signer", .value = "SHA256:KEY", .help = "run only what this key signed" },
            { .name = "explain", .help = "also report denied file access (slower)" },
            { .name = "receipt", .value = "FILE", .help = "also write the run's receipt to FILE" },
            { .name = "user", .value = "NAME", .help = "for root: run as this user" },
            { .name = "quiet", .letter = 'q', .help = "do not report denials" },
            { 0 },
        },
    .max_operands = 1,
    .takes_rest = true,
    .run = run,
};
