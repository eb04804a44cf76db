/* ambit run: the main job. */
#include <unistd.h>

#include "base/text.h"
#include "broker/net/inherited.h"
#include "broker/supervisor.h"
#include "cli/admission.h"
#include "cli/launch.h"

static int fail(const struct err *e) {
    err_print(e);
    return launch_failure_status(e);
}

static int parse_flags(const struct args *args, const struct subject *subject, struct user *user,
                       struct err *e) {
    const char *name = args_value(args, "user");
    if (subject->is_bare && (args_has(args, "strict") || args_has(args, "accept")))
        return err_set(e, "--strict and --accept are about a capsule, and a bare command is none");
    if (subject->is_bare && (args_has(args, "expect-hash") || args_has(args, "expect-signer")))
        return err_set(e,
                       "--expect-hash and --expect-signer are about a capsule, and a bare command is none");
    if (name && geteuid() != 0)
        return err_set(e, "only root can use --user");
    return name ? user_find(args->arena, name, user, e) : 0;
}

static int expect(const struct args *args, const char *flag, const char *found, struct err *e) {
    const char *wanted = args_value(args, flag);
    if (!wanted || text_equal(wanted, found))
        return 0;
    err_fill(e, 0, "this is not the capsule that --%s names: it has %s, not %s", flag, found, wanted);
    return err_hint(e, "if it was replaced on purpose, export it again, or change the flag");
}

static int check_identity(const struct args *args, const struct target *target, struct err *e) {
    bool shows_signer = target->is_signed && args_has(args, "expect-signer");
    const char *signer = shows_signer ? public_key_fingerprint(args->arena, &target->signer) : "no signer";
    const char *hash = target->kind == TARGET_FOLDER ? "no hash" : target->hash; /* its files may be any */
    return expect(args, "expect-hash", hash, e) < 0 ? -1 : expect(args, "expect-signer", signer, e);
}

static int admit(const struct args *args, struct subject *subject, struct err *e) {
    struct admission admission = { .target = &subject->target,
                                   .purpose = ADMIT_RUN,
                                   .settings = &subject->settings,
                                   .agreement = &subject->agreement,
                                   .subject = subject };
    AUTO_STORE struct store store = STORE_NONE;
    int status = check_identity(args, &subject->target, e) < 0 ? -1 : admission_check(args, &admission, e);
    if (status == EXIT_SUCCESS && admission_remember(args, &admission, &store, e) < 0) {
        err_fill_context(e, "your answer is not remembered");
        err_print(e);
    }
    return status;
}

static int run(const struct args *args, struct err *e) {
    AUTO_SUBJECT struct subject subject = { 0 };
    AUTO_SANDBOX struct sandbox sandbox = SANDBOX_NONE;
    struct user user = { 0 };
    bool switches = args_has(args, "user");
    inherited_collect();
    if (subject_parse(args, &subject, e) < 0 || parse_flags(args, &subject, &user, e) < 0)
        return args_misuse(args, e);
    subject.request.explains = args_has(args, "explain");
    if (switches)
        subject.request.anchors.home = user.home;
    if (streams_check(e) < 0 || (!switches && sandbox_prepare(&sandbox, e) < 0))
        return fail(e);
    /* A target that does not verify fails before consent, and so as any other command does. */
    if (subject_open(args, &subject, e) < 0)
        return subject.is_bare ? fail(e) : -1;
    int status = subject.is_bare ? EXIT_SUCCESS : admit(args, &subject, e);
    if (status != EXIT_SUCCESS)
        return status;
    if (subject_limit(args->arena, &subject, args_has(args, "best-effort"), switches ? user.uid : geteuid(),
                      e) < 0)
        return fail(e);
    struct launch launch = { .subject = &subject,
                             .sandbox = &sandbox,
                             .user = switches ? &user : NULL,
                             .receipt = args_value(args, "receipt"),
                             .quiet = args_has(args, "quiet") };
    if (launch_run(args->arena, &launch, e) < 0)
        return fail(e);
    limits_done(&subject.limits); /* now, since ending like the program may be dying */
    return launch.ending == ENDING_TIMEOUT ? EXIT_TIMEOUT : supervisor_end_like(launch.status);
}

const struct command command_run = {
    .name = "run",
    .usage = "[FLAGS] TARGET [-- ARGS]\n       ambit run [FLAGS] -- CMD [ARGS]",
    .summary = "Run a capsule, a folder or a command with only the authority that it is given",
    .flags =
        (const struct flag[]){
            FLAGS_SUBJECT,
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
