/* ambit doctor: tries each mechanism, and says what this host enforces and how to get the rest. */
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "base/color.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "doctor/checks.h"
#include "sandbox/advice.h"

enum status { STATUS_OK, STATUS_WEAK, STATUS_MISSING, STATUS_UNTRIED };
static const char *const status_names[] = { "ok", "weak", "missing", "untried" };
static const enum color status_colors[] = { COLOR_GOOD, COLOR_WARNING, COLOR_BAD, COLOR_NONE };

#define NO_SANDBOX "no sandbox can run"
#define NO_LIMIT "a run with this limit is refused, unless --best-effort"

static const struct check {
    const char *name;
    probe_function *probe;
    enum { APART, IN_NAMESPACES, HERE } place;
    const char *needs; /* an earlier check, without which this one cannot be tried; or NULL */
    const char *loss;  /* what its absence costs */
} checks[] = {
    { "namespaces", probe_mounting, IN_NAMESPACES, NULL, NO_SANDBOX },
    { "proc", probe_proc, IN_NAMESPACES, "namespaces", NO_SANDBOX },
    { "landlock", probe_landlock, APART, NULL, NO_SANDBOX },
    { "seccomp", probe_seccomp, APART, NULL, NO_SANDBOX },
    { "sandbox", check_sandbox, APART, NULL, NO_SANDBOX },
    { "reach", check_reach, APART, "namespaces", "a program can neither connect, bind nor listen" },
    { "ptrace", check_ptrace, APART, "namespaces", "--explain and learning from a run do not work" },
    { "kcmp", check_kcmp, APART, NULL,
      "a socket that is duplicated or put in an epoll before it connects or binds may hang" },
    { "sock_diag", check_sock_diag, IN_NAMESPACES, "namespaces",
      "a program may not reach its own granted listeners, and denials on loopback go unreported" },
    { "getent", check_getent, APART, NULL, "host names in rules do not resolve, nor does --user NAME" },
    { "memory", check_memory, HERE, NULL, NO_LIMIT },
    { "processes", check_processes, HERE, NULL, NO_LIMIT },
    { "cpu", check_cpu, HERE, NULL, NO_LIMIT },
    { "open_files", check_open_files, APART, NULL, "a run with this limit may fail" },
    { "timeout", check_timeout, APART, "sandbox", "a timeout is not known to end a run" },
    { "state", check_state, APART, NULL,
      "capsules can be neither run nor installed, and no receipt is kept" },
    { "fuse", check_fuse, APART, NULL, "there are no shares, and AppData with a quota is refused" },
};

struct result {
    enum status status;
    const char *detail;
    const char *loss, *fix; /* each may be NULL */
};

static bool has_passed(const struct result *results, const char *name) {
    size_t i = 0;
    while (!text_equal(checks[i].name, name))
        i++;
    return results[i].status == STATUS_OK;
}

static struct result examine(struct arena *a, const struct check *check, const struct result *earlier) {
    if (check->needs && !has_passed(earlier, check->needs))
        return (struct result){ .status = STATUS_UNTRIED,
                                .detail = arena_printf(a, "needs '%s' first", check->needs) };
    struct trial *trial = ARENA_NEW(a, struct trial);
    int outcome = check->place == HERE ? check->probe(trial)
                                       : probe_apart(check->probe, check->place == IN_NAMESPACES, trial);
    const char *fix = trial->error.hint[0] ? trial->error.hint : NULL;
    if (outcome < 0)
        return (struct result){ STATUS_MISSING, trial->error.msg, check->loss, fix };
    if (trial->is_weak)
        return (struct result){ STATUS_WEAK, trial->detail, NULL, fix };
    return (struct result){ .status = STATUS_OK, .detail = trial->detail };
}

/* One fix often mends several things, and is spelled out only for the first. */
static void add_fix(struct buf *out, const struct result *results, size_t index) {
    size_t first = 0;
    while (!results[first].fix || !text_equal(results[first].fix, results[index].fix))
        first++;
    if (first < index)
        text_printf(out, "%20sfix: as for '%s'\n", "", checks[first].name);
    else
        text_printf(out, "%20sfix: %s\n", "", results[index].fix);
}

static void print_text(const struct result *results, bool can_run) {
    AUTO_BUF struct buf out = { 0 };
    for (size_t i = 0; i < COUNT(checks); i++) {
        color_printf(&out, STDOUT_FILENO, status_colors[results[i].status], "%-8s",
                     status_names[results[i].status]);
        text_printf(&out, "%-12s%s\n", checks[i].name, results[i].detail);
        if (results[i].loss)
            text_printf(&out, "%20sso %s\n", "", results[i].loss);
        if (results[i].fix)
            add_fix(&out, results, i);
    }
    buf_puts(&out, can_run ? "\nSandboxes run on this host.\n" : "\nNo sandbox can run on this host.\n");
    report_print(&out);
}

static void print_json(const struct result *results, bool can_run) {
    json_t *list = json_array();
    for (size_t i = 0; i < COUNT(checks); i++)
        json_array_append_new(list, json_pack("{ss ss so so so}", "name", checks[i].name, "status",
                                              status_names[results[i].status], "detail",
                                              json_text(results[i].detail), "effect",
                                              json_text(results[i].loss), "fix", json_text(results[i].fix)));
    json_print(json_pack("{sb so}", "can_run", can_run, "checks", list));
}

static int doctor(const struct args *args, struct err *e) {
    if (args_has(args, "apparmor-profile")) {
        if (args_has(args, "json")) {
            err_fill(e, 0, "the AppArmor profile has no JSON form");
            return args_misuse(args, e);
        }
        (void)fputs(advice_apparmor_profile(), stdout);
        return EXIT_SUCCESS;
    }
    (void)signal(SIGCHLD, SIG_DFL); /* if the caller ignores it, a trial's status would be lost */
    struct result results[COUNT(checks)] = { 0 };
    for (size_t i = 0; i < COUNT(checks); i++)
        results[i] = examine(args->arena, &checks[i], results);
    bool can_run = has_passed(results, "sandbox");
    (args_has(args, "json") ? print_json : print_text)(results, can_run);
    return can_run ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command command_doctor = {
    .name = "doctor",
    .usage = "[--json | --apparmor-profile]",
    .summary = "Try what this host can enforce, and say how to fix the rest",
    .flags =
        (const struct flag[]){
            FLAG_JSON,
            { .name = "apparmor-profile", .help = "only print the profile that Ubuntu needs" },
            { 0 },
        },
    .run = doctor,
};
