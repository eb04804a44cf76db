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
#include "broker/net/listeners.h"

struct supervisor {
    struct sandbox *sandbox;
    struct loop loop;
    struct broker broker;
    struct explainer *explainer;
    struct listeners listeners;
    struct watch reports, signals;
    struct report last;
    bool asked_to_stop;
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
    sandbox_relay_signal(s->sandbox, signal); /* if init is gone, its report says why */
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

static void on_report(void *context) {
    struct supervisor *s = context;
    sandbox_read_report(s->sandbox, &s->last);
    if (s->last.kind == REPORT_TO_WATCH) {
        if (explainer_start(s->broker.plan, s->broker.events, s->last.program, &s->explainer,
                            &s->last.error) < 0 ||
            sandbox_proceed(s->sandbox, &s->last.error) < 0)
            give_up(s);
    } else if (s->last.kind == REPORT_STARTED) {
        broker_start(&s->broker);
        streams_release();
        if (loop_add(&s->loop, &s->signals, EPOLLIN) < 0) {
            err_fill_errno(&s->last.error, "cannot watch for signals");
            give_up(s);
        }
    } else if (s->last.kind == REPORT_STOPPED) {
        on_signal(s);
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

static int supervise(struct supervisor *s, const struct plan *plan, struct err *e) {
    sigset_t relayed;
    sigset_t callers;
    sandbox_relayed_signals(&relayed);
    sigset_t blocked = relayed;
    sigaddset(&blocked, SIGPIPE); /* a closed stderr is no reason to end the program */
    sigprocmask(SIG_BLOCK, &blocked, &callers);
    if (listeners_open(plan, &s->listeners, e) < 0 || sandbox_start(s->sandbox, plan, &callers, e) < 0)
        return -1;
    VEC_FOR (listener, &s->listeners)
        if (sandbox_pass(s->sandbox, listener->fd, e) < 0)
            return -1;

    s->reports = (struct watch){ s->sandbox->reports, on_report, s };
    s->signals = (struct watch){ signalfd(-1, &relayed, SFD_CLOEXEC | SFD_NONBLOCK), on_signal, s };
    if (s->signals.fd < 0 || loop_init(&s->loop) < 0 || loop_add(&s->loop, &s->reports, EPOLLIN) < 0)
        return err_sys(e, "cannot watch the sandbox");
    while (s->last.kind != REPORT_ENDED)
        broker_turn(&s->broker);
    if (s->last.ending != ENDING_FAILURE)
        return 0;
    *e = s->last.error;
    return -1;
}

int supervisor_run(struct sandbox *sandbox, const struct plan *plan, struct events *events,
                   struct outcome *out, struct err *e) {
    struct supervisor s = { .sandbox = sandbox, .loop = { -1 }, .signals.fd = -1 };
    s.broker = (struct broker){ .plan = plan,
                                .sandbox = sandbox,
                                .loop = &s.loop,
                                .events = events,
                                .listeners = &s.listeners,
                                .notifications.fd = -1 };
    int result = supervise(&s, plan, e);
    sandbox_done(sandbox);
    explainer_finish(s.explainer);
    broker_done(&s.broker);
    listeners_done(&s.listeners);
    loop_done(&s.loop);
    fd_drop(&s.signals.fd);
    if (plan->has_terminal)
        reclaim_terminal();
    *out = (struct outcome){ s.last.ending, s.last.status, sandbox->landlock_abi };
    return result;
}

int supervisor_end_like(int status) {
    if (!WIFSIGNALED(status))
        return WEXITSTATUS(status);
    /* The core dump, if any, was the program's to make. */
    prctl(PR_SET_DUMPABLE, 0);
    raise_by_default(WTERMSIG(status));
    return 128 + WTERMSIG(status);
}
