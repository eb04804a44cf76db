/* Runs a program in a whole sandbox, by the same code as `ambit run`, but with no store and no receipt. */
#include "doctor/checks.h"

#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "launch/supervisor.h"
#include "plan/host.h"

enum { SHORT_TIMEOUT_MS = 10 };

/* The program has no business with the caller's terminal or with the report. */
static int replace_streams(struct err *e) {
    AUTO_FD int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (null < 0 || dup2(null, fd) < 0)
            return err_sys(e, "cannot use /dev/null");
    return 0;
}

static int rehearse(const char *cmd, const char *argument, uint64_t timeout_ms, struct outcome *outcome,
                    struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest manifest = { .entry = { .cmd.text = cmd, .cwd = { ANCHOR_ROOT, "/", false } },
                                 .resources.timeout_ms = timeout_ms };
    const struct rule rules[] = {
        { .scheme = SCHEME_SYSTEM, .actions = ACTION_USE, .word = "runtime" },
        { .scheme = SCHEME_PROCESS, .actions = ACTION_SPAWN, .path = { ANCHOR_ROOT, cmd, false } },
    };
    for (size_t i = 0; i < COUNT(rules); i++)
        VEC_PUSH(&a, &manifest.authority.allow, rules[i]);
    const struct plan_request request = {
        .manifest = &manifest, .program = cmd, .args = { &argument, 1, 0 }, .environment = (char *[]){ NULL }
    };
    struct plan plan;
    AUTO_EVENTS struct events events = { .quiet = true };
    AUTO_SANDBOX struct sandbox sandbox = SANDBOX_NONE;
    if (replace_streams(e) < 0 || name_parse("ambit", &manifest.name, e) < 0 ||
        version_parse("0.0.0", &manifest.version, e) < 0 || sandbox_prepare(&sandbox, e) < 0 ||
        plan_make(&a, &request, &plan, e) < 0)
        return -1;
    supervisor_run(&a, &(struct supervision){ &sandbox, &plan, .events = &events }, outcome);
    *e = outcome->error;
    return outcome->ending == ENDING_FAILURE ? -1 : 0;
}

int check_timeout(struct trial *trial) {
    AUTO_OUTCOME struct outcome outcome = { 0 };
    if (rehearse("/bin/sleep", "5", SHORT_TIMEOUT_MS, &outcome, &trial->error) < 0)
        return -1;
    if (outcome.ending != ENDING_TIMEOUT)
        return err_set(&trial->error, "/bin/sleep was not ended by its timeout");
    return trial_passed(trial, "%s", mechanism_name(MECHANISM_WATCHDOG));
}

/* An image may hold no program but Ambit itself. */
int check_sandbox(struct trial *trial) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_OUTCOME struct outcome outcome = { 0 };
    const char *cmd = access("/bin/true", X_OK) == 0 ? "/bin/true" : host_read_link(&a, "/proc/self/exe");
    if (!cmd)
        return err_sys(&trial->error, "cannot find a program to run");
    if (rehearse(cmd, "--version", 0, &outcome, &trial->error) < 0)
        return -1;
    if (outcome.status != 0)
        return err_set(&trial->error, "%s failed in a sandbox (wait status %d)", cmd, outcome.status);
    return trial_passed(trial, "%s ran confined", cmd);
}
