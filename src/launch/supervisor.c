#include "launch/supervisor.h"

#include <errno.h>
#include <poll.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "grants/lifecycle.h"
#include "grants/powerbox.h"
#include "launch/own_filters.h"
#include "monitor/monitor.h"
#include "monitor/net/gateway.h"
#include "net/inherited.h"
#include "store/runs.h"

struct supervisor {
    struct supervision *run;
    struct sandbox *sandbox;
    struct loop loop;
    struct monitor monitor;
    struct gateway gateway;
    struct capture *captures[2];
    struct listeners listeners;
    struct watch reports, signals, trim;
    struct report last;
    bool asked_to_stop, asked_to_end;
};

static void raise_by_default(int signal) {
    sigset_t one;
    sigset_t before;
    sigemptyset(&one);
    sigaddset(&one, signal);
    sigaction(signal, &(struct sigaction){ .sa_handler = SIG_DFL }, NULL);
    kill(getpid(), signal);
    sigprocmask(SIG_UNBLOCK, &one, &before);
    sigprocmask(SIG_SETMASK, &before, NULL);
}

static void on_signal(void *context) {
    struct supervisor *s = context;
    struct signalfd_siginfo info;
    if (read(s->signals.fd, &info, sizeof info) != sizeof info)
        return;
    int signal = (int)info.ssi_signo;
    if (signal == SIGCONT && info.ssi_code >= POLL_IN && info.ssi_code <= POLL_HUP)
        return; /* the supervisor's own alarm, from stop_with_program() */
    if (signal == SIGTSTP || signal == SIGTTIN || signal == SIGTTOU || signal == SIGCONT)
        s->asked_to_stop = signal != SIGCONT;
    s->asked_to_end = signal == SIGTERM || signal == SIGINT || signal == SIGQUIT || signal == SIGHUP;
    sandbox_relay_signal(s->sandbox, signal); /* if init is gone, its report says why */
    powerbox_notice_signal(s->monitor.grants, signal);
}

/* The program may be continued or killed without the supervisor, which must then wake to serve or end. So
 * the kernel is asked to continue it when the next report comes. */
static void stop_with_program(const struct supervisor *s) {
    struct pollfd next = { .fd = s->sandbox->reports, .events = POLLIN };
    if (fcntl(next.fd, F_SETOWN, getpid()) == 0 && fcntl(next.fd, F_SETSIG, SIGCONT) == 0)
        fcntl(next.fd, F_SETFL, O_ASYNC);
    if (poll(&next, 1, 0) != 1)
        raise_by_default(WSTOPSIG(s->last.status));
    fcntl(next.fd, F_SETFL, 0);
}

static void on_trim(void *context) {
    struct supervisor *s = context;
    loop_set_timer(&s->trim, 0);
    mem_trim();
}

/* Gives back the pages of code that only the start needed. It waits, since a short run would only fault them
 * in again, and it waits longer while a stack is busy starting. */
static void trim_later(struct supervisor *s) {
    enum { RUN_MS = 50, SERVICE_MS = 300 };
    s->trim = (struct watch){ -1, on_trim, s };
    if (loop_add_timer(&s->loop, &s->trim) == 0)
        loop_set_timer(&s->trim, s->monitor.plan->is_service ? SERVICE_MS : RUN_MS);
}

static int on_started(struct supervisor *s, struct err *e) {
    monitor_start(&s->monitor);
    streams_release();
    trim_later(s);
    if (loop_add(&s->loop, &s->signals, EPOLLIN) < 0)
        return err_sys(e, "cannot watch for signals");
    return grants_start(s->monitor.grants, e);
}

static void on_stopped(struct supervisor *s) {
    on_signal(s);
    powerbox_notice_signal(s->monitor.grants, SIGSTOP);
    /* With no job control in sight, nobody would continue the supervisor. */
    if (s->monitor.plan->has_terminal || s->asked_to_stop)
        stop_with_program(s);
}

static int act_on_report(struct supervisor *s, struct err *e) {
    switch (s->last.kind) {
    case REPORT_LOG:
        run_logs_attach(s->run->logs, &s->monitor, &s->last);
        return 0;
    case REPORT_TO_MOUNT:
        if (grants_mount(s->monitor.grants, e) < 0)
            return -1;
        sandbox_mounted(s->sandbox); /* if init is gone, its report says why */
        return 0;
    case REPORT_TO_WATCH:
        return explain_start(&s->monitor, s->last.program, e) < 0 ? -1 : sandbox_proceed(s->sandbox, e);
    case REPORT_STARTED:
        return on_started(s, e);
    case REPORT_OVERDUE:
        powerbox_notice_signal(s->monitor.grants, SIGTERM);
        return 0;
    case REPORT_STOPPED:
        on_stopped(s);
        return 0;
    default:
        return 0;
    }
}

static void on_report(void *context) {
    struct supervisor *s = context;
    sandbox_read_report(s->sandbox, &s->last);
    if (act_on_report(s, &s->last.error) < 0) {
        s->last.kind = REPORT_ENDED;
        s->last.ending = ENDING_FAILURE;
    }
}

/* A shell inside may have been killed while it held the terminal. */
static void reclaim_terminal(void) {
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        pid_t group = tcgetpgrp(fd);
        if (group > 0 && kill(-group, 0) < 0 && errno == ESRCH)
            tcsetpgrp(fd, getpgrp());
    }
}

static int open_listeners(struct supervisor *s, const struct plan *plan, struct err *e) {
    VEC_FOR (rule, &plan->listeners)
        if (listeners_add(&s->listeners, rule, NULL, e) < 0)
            return -1;
    int result = listeners_inherit(&s->listeners, &plan->manifest->authority, e);
    inherited_discard();
    return result;
}

static int capture_streams(struct supervisor *s, const struct manifest *manifest, struct err *e) {
    const bool audited[] = { manifest->audit.standard_output, manifest->audit.standard_error };
    for (size_t i = 0; i < COUNT(audited); i++) {
        if (!audited[i])
            continue;
        AUTO_FD int fd = capture_start(STDOUT_FILENO + (int)i, RUNS_MAX_LOG_BYTES, &s->captures[i], e);
        if (fd < 0 || sandbox_pass(s->sandbox, fd, e) < 0)
            return -1;
    }
    return 0;
}

static int pass_limits(struct supervisor *s, const struct limits *limits, struct err *e) {
    VEC_FOR (cgroup, &limits->cgroups)
        if (sandbox_pass(s->sandbox, cgroup->entrance, e) < 0)
            return -1;
    return limits->has_alarm ? sandbox_pass(s->sandbox, limits->alarm, e) : 0;
}

static int start_gateway(struct arena *a, struct supervisor *s, struct err *e) {
    struct supervision *run = s->run;
    if (gateway_start(&s->gateway, run->plan, &run->sent_secrets, run->events->typed, e) < 0)
        return -1;
    VEC_FOR (trust, &run->plan->trust) {
        const struct buf *bytes = &s->gateway.trust[trust->content];
        VEC_PUSH(a, &run->handover.contents,
                 (struct file_content){ trust->file, buf_text(bytes), bytes->len });
    }
    return gateway_watch(&s->monitor, &s->gateway, e);
}

static int supervise(struct arena *a, struct supervisor *s, struct err *e) {
    const struct plan *plan = s->run->plan;
    struct handover *handover = &s->run->handover;
    sigset_t relayed;
    sandbox_relayed_signals(&relayed);
    sigset_t blocked = relayed;
    sigaddset(&blocked, SIGPIPE); /* a closed stderr is no reason to end the program */
    sigaddset(&blocked, SIGXFSZ); /* nor is a receipt that passes the caller's limit on file size */
    sigprocmask(SIG_BLOCK, &blocked, &handover->mask);
    if (loop_init(&s->loop) < 0)
        return err_sys(e, "cannot watch the sandbox");
    transcript_attach(s->run->transcript, &s->monitor);
    if (s->run->logs)
        run_logs_hand_over(a, s->run->logs, plan, handover);
    if ((plan->has_gateway && start_gateway(a, s, e) < 0) || open_listeners(s, plan, e) < 0 ||
        sandbox_start(s->sandbox, plan, handover, e) < 0)
        return -1;
    if (s->run->on_handed_over)
        s->run->on_handed_over(s->run->context);
    VEC_FOR (rule, &plan->listeners)
        if (sandbox_pass(s->sandbox, listeners_find(&s->listeners, rule)->fd, e) < 0)
            return -1;
    if (capture_streams(s, plan->manifest, e) < 0 || pass_limits(s, plan->limits, e) < 0)
        return -1;

    s->reports = (struct watch){ s->sandbox->reports, on_report, s };
    s->signals = (struct watch){ signalfd(-1, &relayed, SFD_CLOEXEC | SFD_NONBLOCK), on_signal, s };
    if (s->signals.fd < 0 || loop_add(&s->loop, &s->reports, EPOLLIN) < 0)
        return err_sys(e, "cannot watch the sandbox");
    if (own_filter_for_supervisor(plan, e) < 0) /* while init builds the root */
        return -1;
    while (s->last.kind != REPORT_ENDED)
        monitor_turn(&s->monitor);
    if (s->last.ending != ENDING_FAILURE)
        return 0;
    *e = s->last.error;
    return -1;
}

static void list_enforced(struct arena *a, const struct sandbox *sandbox, const struct plan *plan,
                          string_vec *out) {
    static const char *const namespaces[] = { "userns", "mountns", "pidns",   "netns",
                                              "ipcns",  "utsns",   "cgroupns" };
    for (size_t i = 0; i < COUNT(namespaces); i++)
        VEC_PUSH(a, out, namespaces[i]);
    VEC_PUSH(a, out, arena_printf(a, "landlock:%d", sandbox->landlock_abi));
    VEC_PUSH(a, out, "seccomp");
    if (plan->has_gateway)
        VEC_PUSH(a, out, "gateway");
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++) {
        enum mechanism mechanism = plan->limits->mechanism[resource];
        if (mechanism != MECHANISM_NONE && mechanism != MECHANISM_MISSING)
            VEC_PUSH(a, out, arena_printf(a, "%s:%s", resource_name(resource), mechanism_name(mechanism)));
    }
}

/* After a failure the program may still be alive. Init then waits for it, and it may wait for its explainer,
 * which waits for this process. So that worker ends first. */
static void take_down(struct supervisor *s, bool has_failed) {
    worker_free(s->monitor.workers[JOB_EXPLAINER]);
    s->monitor.workers[JOB_EXPLAINER] = NULL;
    (has_failed ? sandbox_done : sandbox_release)(s->sandbox);
    grants_stop(s->monitor.grants);
    if (s->run->logs)
        run_logs_finish(s->run->logs);
    transcript_detach(s->run->transcript);
    monitor_done(&s->monitor);
    gateway_done(&s->gateway);
    listeners_done(&s->listeners);
    loop_done(&s->loop);
    fd_drop(&s->signals.fd);
    fd_drop(&s->trim.fd);
    if (s->monitor.plan->has_terminal)
        reclaim_terminal();
}

void supervisor_run(struct arena *a, struct supervision *run, struct outcome *out) {
    const struct plan *plan = run->plan;
    struct sandbox *sandbox = run->sandbox;
    struct grants nothing = GRANTS_NONE;
    struct grants *grants = run->grants ? run->grants : &nothing;
    struct supervisor s = { .run = run, .sandbox = sandbox, .loop = { -1 }, .signals.fd = -1, .trim.fd = -1 };
    s.monitor = (struct monitor){ plan,   sandbox,      &s.loop,        run->events,           &s.listeners,
                                  grants, run->service, requests_serve, .notifications.fd = -1 };
    if (run->service)
        s.listeners = run->service->listeners;
    grants->plan = plan;
    grants->sandbox = sandbox;
    grants->loop = &s.loop;
    grants->events = run->events;

    *out = (struct outcome){ .started = time(NULL) };
    bool failed = supervise(a, &s, &out->error) < 0;
    out->ending = failed ? ENDING_FAILURE : s.last.ending;
    out->status = s.last.status;
    if (out->ending == ENDING_PROGRAM && limits_were_hit(plan->limits, RESOURCE_MEMORY))
        out->ending = ENDING_MEMORY;
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
        if (plan->limits->mechanism[resource] == MECHANISM_MISSING)
            VEC_PUSH(a, &out->unenforced, resource_name(resource));
    out->usage = s.last.usage;
    if (sandbox->listener >= 0)
        list_enforced(a, sandbox, plan, &out->enforced);
    take_down(&s, failed);
    for (size_t i = 0; i < COUNT(s.captures); i++)
        capture_finish(s.captures[i],
                       out->ending == ENDING_PROGRAM && !(s.asked_to_end && WIFSIGNALED(out->status)),
                       &out->output[i]);
}

int supervisor_end_like(int status) {
    if (!WIFSIGNALED(status))
        return WEXITSTATUS(status);
    /* The core dump, if any, was the program's to make. A supervisor is undumpable, and makes none. */
    raise_by_default(WTERMSIG(status));
    return 128 + WTERMSIG(status);
}
