#include "launch/launch.h"

#include <errno.h>
#include <sys/wait.h>
#include <unistd.h>

#include "admission/admission.h"
#include "base/exit_status.h"
#include "base/fd.h"
#include "grants/lifecycle.h"
#include "launch/secret_values.h"
#include "launch/supervisor.h"
#include "record/receipt_body.h"
#include "store/scribe.h"

/* Where the receipt goes. Both places are opened before the run, so the program cannot change them. */
struct record {
    struct scribe scribe;
    struct run_logs logs;
    struct grants grants;
    int file;       /* of --receipt, or -1 */
    bool is_shared; /* it is a standard stream, and the receipt follows what is there */
};

static void record_done(struct record *record) {
    scribe_done(&record->scribe);
    grants_done(&record->grants);
    run_logs_done(&record->logs);
    fd_drop(&record->file);
}

int launch_failure_status(const struct err *e) {
    if (e->code == ENTRY_NOT_FOUND)
        return EXIT_NOT_FOUND;
    return e->code == ENTRY_NOT_EXECUTABLE ? EXIT_NO_EXEC : EXIT_AMBIT;
}

/* Opening a standard stream anew would empty a file, and fail for a socket. */
static int open_receipt_file(const char *path, struct record *record, struct err *e) {
    struct stat named;
    struct stat stream;
    bool exists = stat(path, &named) == 0;
    for (int fd = STDOUT_FILENO; exists && fd <= STDERR_FILENO && !record->is_shared; fd++) {
        record->is_shared =
            fstat(fd, &stream) == 0 && stream.st_dev == named.st_dev && stream.st_ino == named.st_ino;
        if (record->is_shared)
            record->file = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    }
    if (!record->is_shared)
        record->file = fd_open(AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC | O_NOCTTY, 0666, 0);
    return record->file < 0 ? err_sys(e, "cannot write the receipt to '%s'", path) : 0;
}

static int write_receipt_file(const struct record *record, const json_t *body, struct err *e) {
    AUTO_FREE char *text = json_dumps(body, JSON_INDENT(2) | JSON_ENSURE_ASCII);
    /* The program may have written to it. EINVAL is for what is no regular file. */
    if (!text || (!record->is_shared && ftruncate(record->file, 0) < 0 && errno != EINVAL))
        return err_sys(e, "cannot write");
    return fd_write_all(record->file, text, strlen(text), e) < 0 ? -1
                                                                 : fd_write_all(record->file, "\n", 1, e);
}

static int status_of(const struct outcome *outcome) {
    if (outcome->ending == ENDING_FAILURE)
        return launch_failure_status(&outcome->error);
    if (outcome->ending == ENDING_TIMEOUT)
        return EXIT_TIMEOUT;
    return WIFSIGNALED(outcome->status) ? 128 + WTERMSIG(outcome->status) : WEXITSTATUS(outcome->status);
}

/* The program has run, so a failure here is told, and changes no exit status. */
static void leave_receipt(struct record *record, const struct workload *workload, const struct events *events,
                          const struct outcome *outcome) {
    AUTO_JSON json_t *body =
        receipt_body_make(&workload->manifest, workload->target.hash, events, outcome, status_of(outcome));
    const struct buf logs[RUNS_STREAMS] = { outcome->output[0].kept, outcome->output[1].kept };
    struct err e;
    if (scribe_write(&record->scribe, body, logs, &e) < 0) {
        err_fill_context(&e, "the run's receipt was not stored");
        err_print(&e);
    }
    if (record->file >= 0 && write_receipt_file(record, body, &e) < 0)
        err_say("--receipt: %s", e.msg);
    record_done(record);
}

static void tell_ending(struct arena *a, const struct plan *plan, const struct outcome *outcome, bool quiet) {
    const uint64_t *limit = plan->limits->value;
    bool failed = WIFEXITED(outcome->status) && WEXITSTATUS(outcome->status) != 0;
    if (limits_were_hit(plan->limits, RESOURCE_PROCESSES) && !quiet)
        err_say("the program was refused a process or thread at its limit of %s (resources.processes)",
                resource_text(a, RESOURCE_PROCESSES, limit[RESOURCE_PROCESSES]));
    if (outcome->ending == ENDING_TIMEOUT)
        err_say("the program ran past its timeout of %s, and was ended",
                resource_text(a, RESOURCE_TIMEOUT, limit[RESOURCE_TIMEOUT]));
    else if (outcome->ending == ENDING_MEMORY)
        err_say("the program passed its memory limit of %s, and was ended",
                resource_text(a, RESOURCE_MEMORY, limit[RESOURCE_MEMORY]));
    else if (failed && !plan->explains && !plan->is_service && !plan->is_spawned && !quiet)
        err_say("the program exited with status %d; if a file was missing or denied, --explain shows which",
                WEXITSTATUS(outcome->status));
}

static void forget_secrets(void *secrets) {
    secret_values_done(secrets);
}

static int supervise(struct arena *a, struct launch *launch, struct secret_values *secrets,
                     struct record *record, struct err *e) {
    const struct workload *workload = launch->workload;
    struct plan plan;
    if (plan_make(a, &workload->request, &plan, e) < 0 ||
        admission_check_table(a, workload, &plan.paths, e) < 0 ||
        (launch->delegation && delegation_check_table(a, launch->delegation, &plan.paths, e) < 0))
        return -1;
    AUTO_OUTCOME struct outcome outcome = { 0 };
    AUTO_EVENTS struct events events = { .quiet = launch->quiet,
                                         .typed = workload->is_bare,
                                         .tally = launch->service ? launch->service->denials : NULL };
    struct supervision run = { launch->sandbox,
                               &plan,
                               &events,
                               .handover.has_shares = record->grants.leases.len > 0,
                               .on_handed_over = forget_secrets,
                               .context = secrets,
                               .grants = &record->grants,
                               .logs = &record->logs,
                               .service = launch->service,
                               .transcript = launch->transcript };
    secret_values_hand_over(a, secrets, &run);
    supervisor_run(a, &run, &outcome);
    secret_values_done(secrets);
    leave_receipt(record, workload, &events, &outcome); /* while the kernel takes the sandbox down */
    sandbox_done(launch->sandbox);
    events_tell_counts(&events);
    if (outcome.ending == ENDING_FAILURE) {
        *e = outcome.error;
        return -1;
    }
    tell_ending(a, &plan, &outcome, events.quiet);
    launch->ending = outcome.ending;
    launch->status = outcome.status;
    return 0;
}

int launch_run(struct arena *a, struct launch *launch, struct err *e) {
    struct workload *workload = launch->workload;
    CLEANUP(record_done)
    struct record record = { .scribe = SCRIBE_NONE, .grants = GRANTS_NONE, .file = -1 };
    if (launch->receipt && open_receipt_file(launch->receipt, &record, e) < 0)
        return -1;
    (launch->user ? scribe_fork : scribe_open)(a, &workload->manifest.name, &record.scribe);
    AUTO_SECRET_VALUES struct secret_values secrets = {
        0
    }; /* after the scribe forks, and while the store is within reach */
    const struct owner owner = workload_owner(workload);
    if (secret_values_load(a, workload, &secrets, e) < 0 ||
        areas_open(a, &owner, launch->user, &workload->request, &record.grants.areas, e) < 0 ||
        run_logs_open(a, &owner, &workload->manifest, &record.logs, e) < 0 ||
        grants_open(&record.grants, &owner, &workload->manifest, e) < 0)
        return -1;
    record.grants.parent = launch->parent;
    record.grants.has_store = !launch->user;

    if (launch->user &&
        (user_become(launch->user, &workload->request, e) < 0 || sandbox_prepare(launch->sandbox, e) < 0))
        return -1;
    return supervise(a, launch, &secrets, &record, e);
}
