#include "broker/supervisor.h"

#include <errno.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "broker/explain.h"
#include "broker/logbook.h"
#include "broker/net/inherited.h"
#include "broker/portal/powerbox.h"
#include "broker/service.h"
#include "broker/web/gateway.h"
#include "store/runs.h"

struct supervisor {
    struct sandbox *sandbox;
    struct loop loop;
    struct broker broker;
    struct explainer *explainer;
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
    powerbox_notice_signal(s->broker.plan->portal, signal);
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

/* `last.error` says why. */
static void give_up(struct supervisor *s) {
    s->last.kind = REPORT_ENDED;
    s->last.ending = ENDING_FAILURE;
}

static void on_trim(void *context) {
    struct supervisor *s = context;
    loop_close(&s->loop, &s->trim);
    mem_trim();
}

/* Not at once, since a short run would only fault the code in again, and not while a stack is busy starting.
 */
static void trim_later(struct supervisor *s) {
    enum { RUN_MS = 50, SERVICE_MS = 300 };
    s->trim = (struct watch){ -1, on_trim, s };
    if (loop_add_timer(&s->loop, &s->trim) == 0)
        loop_set_timer(&s->trim, s->broker.plan->is_service ? SERVICE_MS : RUN_MS);
}

static void on_report(void *context) {
    struct supervisor *s = context;
    sandbox_read_report(s->sandbox, &s->last);
    if (s->last.kind == REPORT_TO_WATCH) {
        if (explainer_start(s->broker.plan, s->broker.events, s->last.program, &s->explainer,
                            &s->last.error) < 0 ||
            sandbox_proceed(s->sandbox, &s->last.error) < 0)
            give_up(s);
    } else if (s->last.kind == REPORT_TO_MOUNT) {
        if (portal_mount(s->broker.plan->portal, &s->last.error) < 0)
            give_up(s);
        else
            sandbox_mounted(s->sandbox); /* if init is gone, its report says why */
    } else if (s->last.kind == REPORT_STARTED) {
        broker_start(&s->broker);
        streams_release();
        trim_later(s);
        if (loop_add(&s->loop, &s->signals, EPOLLIN) < 0) {
            err_fill_errno(&s->last.error, "cannot watch for signals");
            give_up(s);
        } else if (s->broker.plan->portal && portal_start(s->broker.plan->portal, &s->last.error) < 0) {
            give_up(s);
        }
    } else if (s->last.kind == REPORT_LOG) {
        if (logbook_attach(s->broker.plan->logbook, &s->last, &s->last.error) < 0)
            give_up(s);
    } else if (s->last.kind == REPORT_OVERDUE) {
        powerbox_notice_signal(s->broker.plan->portal, SIGTERM);
    } else if (s->last.kind == REPORT_STOPPED) {
        on_signal(s);
        powerbox_notice_signal(s->broker.plan->portal, SIGSTOP);
        /* With no job control in sight, nobody would continue the supervisor. */
        if (s->broker.plan->has_terminal || s->asked_to_stop)
            stop_with_program(s);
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

/* Init must never map a secret, so their bytes move from the view to the handover. */
static void hand_over_secrets(struct arena *a, const struct plan *plan, struct handover *handover) {
    VEC_FOR (secret, &plan->secrets) {
        if (!secret->file)
            continue;
        VEC_PUSH(a, &handover->contents,
                 (struct file_content){ secret->file, secret->file->text, secret->file->size });
        secret->file->size = 0;
    }
}

static int supervise(struct supervisor *s, const struct plan *plan, struct err *e) {
    sigset_t relayed;
    AUTO_ARENA struct arena a = { 0 };
    struct handover handover = { 0 };
    hand_over_secrets(&a, plan, &handover);
    sandbox_relayed_signals(&relayed);
    sigset_t blocked = relayed;
    sigaddset(&blocked, SIGPIPE); /* a closed stderr is no reason to end the program */
    sigaddset(&blocked, SIGXFSZ); /* nor is a receipt that passes the caller's limit on file size */
    sigprocmask(SIG_BLOCK, &blocked, &handover.mask);
    if (loop_init(&s->loop) < 0)
        return err_sys(e, "cannot watch the sandbox");
    if (plan->has_gateway && gateway_start(plan, &s->loop, s->broker.events, &s->broker.gateway, e) < 0)
        return -1;
    if (plan->portal)
        plan->portal->gateway = s->broker.gateway;
    if (open_listeners(s, plan, e) < 0 || sandbox_start(s->sandbox, plan, &handover, e) < 0)
        return -1;
    VEC_FOR (rule, &plan->listeners)
        if (sandbox_pass(s->sandbox, listeners_find(&s->listeners, rule)->fd, e) < 0)
            return -1;
    if (capture_streams(s, plan->manifest, e) < 0 || pass_limits(s, plan->limits, e) < 0)
        return -1;

    s->reports = (struct watch){ s->sandbox->reports, on_report, s };
    s->signals = (struct watch){ signalfd(-1, &relayed, SFD_CLOEXEC | SFD_NONBLOCK), on_signal, s };
    if (s->signals.fd < 0 || loop_add(&s->loop, &s->reports, EPOLLIN) < 0)
        return err_sys(e, "cannot watch the sandbox");
    while (s->last.kind != REPORT_ENDED)
        broker_turn(&s->broker);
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

void supervisor_run(struct arena *a, struct sandbox *sandbox, const struct plan *plan, struct events *events,
                    const struct service_link *service, struct outcome *out) {
    struct supervisor s = { .sandbox = sandbox, .loop = { -1 }, .signals.fd = -1, .trim.fd = -1 };
    s.broker = (struct broker){ .plan = plan,
                                .sandbox = sandbox,
                                .loop = &s.loop,
                                .events = events,
                                .listeners = &s.listeners,
                                .service = service,
                                .notifications.fd = -1 };
    if (service)
        s.listeners = service->listeners;
    if (plan->portal) {
        plan->portal->plan = plan;
        plan->portal->sandbox = sandbox;
        plan->portal->loop = &s.loop;
        plan->portal->events = events;
    }
    *out = (struct outcome){ .started = time(NULL) };
    bool failed = supervise(&s, plan, &out->error) < 0;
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
    /* After a failure the program may still be alive, and the explainer lasts as long as it does. */
    (failed ? sandbox_done : sandbox_release)(sandbox);
    explainer_finish(s.explainer);
    broker_done(&s.broker);
    if (plan->portal)
        portal_stop(plan->portal);
    gateway_finish(s.broker.gateway);
    listeners_done(&s.listeners);
    loop_done(&s.loop);
    fd_drop(&s.signals.fd);
    fd_drop(&s.trim.fd);
    if (plan->has_terminal)
        reclaim_terminal();
    for (size_t i = 0; i < COUNT(s.captures); i++)
        capture_finish(s.captures[i],
                       out->ending == ENDING_PROGRAM && !(s.asked_to_end && WIFSIGNALED(out->status)),
                       &out->output[i]);
}

void outcome_done(struct outcome *outcome) {
    for (size_t i = 0; i < COUNT(outcome->output); i++)
        buf_done(&outcome->output[i].kept);
}

int supervisor_end_like(int status) {
    if (!WIFSIGNALED(status))
        return WEXITSTATUS(status);
    /* The core dump, if any, was the program's to make. */
    prctl(PR_SET_DUMPABLE, 0);
    raise_by_default(WTERMSIG(status));
    return 128 + WTERMSIG(status);
}
