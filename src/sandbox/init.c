/* Process 1 of a sandbox. It cannot be stopped or signalled from inside, so it also keeps the duties that
 * must never pause: the timeout, and the watch on denied paths. */
#include "sandbox/inside.h"

#include <errno.h>
#include <poll.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/loop.h"
#include "base/message.h"

enum { GRACE_MS = 2000, FIRST_PASSED_FD = 3 };

/* The memory is the supervisor's too, so it does not go with the process. */
static _Noreturn void leave(struct init *init, int status) {
    arena_done(&init->arena);
    _exit(status);
}

static _Noreturn void finish(struct init *init, struct report *report) {
    report->kind = REPORT_ENDED;
    kill(-1, SIGKILL);
    leave(init,
          message_send(init->reports, report, sizeof *report, NULL, 0) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}

/* Init got a copy of whatever the caller passed down and the supervisor had open at that moment. */
static int close_others(const struct init *init) {
    unsigned next = STDERR_FILENO + 1;
    const int kept[] = { MIN(init->reports, init->errands), MAX(init->reports, init->errands) };
    for (size_t i = 0; i < COUNT(kept); next = (unsigned)kept[i++] + 1)
        if (next < (unsigned)kept[i] && close_range(next, (unsigned)kept[i] - 1, 0) < 0)
            return -1;
    return close_range(next, UINT_MAX, 0);
}

/* A supervisor that died before the prctl() shows as a closed channel. */
static int detach(struct init *init, struct err *e) {
    sigset_t blocked;
    sandbox_relayed_signals(&blocked);
    sigaddset(&blocked, SIGCHLD);
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || prctl(PR_SET_NAME, "init") < 0 || close_others(init) < 0 ||
        signal(SIGCHLD, SIG_DFL) == SIG_ERR || sigprocmask(SIG_SETMASK, &blocked, NULL) < 0)
        return err_sys(e, "cannot prepare init");
    return 0;
}

static int await_orders(struct init *init, struct err *e) {
    struct orders orders;
    struct pollfd channel = { .fd = init->reports };
    if (message_receive(init->errands, &orders, sizeof orders, NULL, 0) < 0 || poll(&channel, 1, 0) != 0)
        return err_set(e, "the supervisor is gone");
    init->plan = orders.plan;
    init->mask = orders.mask;
    return 0;
}

/* Each arrives at the lowest free number, once init's own descriptors are out of the way. */
static int take_listeners(struct init *init, struct err *e) {
    int end = FIRST_PASSED_FD + (int)init->plan->listeners.len;
    int *channels[] = { &init->reports, &init->errands };
    for (size_t i = 0; i < COUNT(channels); i++) {
        AUTO_FD int other = *channels[i] < end ? fcntl(*channels[i], F_DUPFD_CLOEXEC, end) : -1;
        if (other >= 0) {
            int low = *channels[i];
            *channels[i] = other;
            other = low;
        }
    }
    for (int number = FIRST_PASSED_FD; number < end; number++) {
        int fd = -1;
        if (message_receive(init->errands, &(struct orders){ 0 }, sizeof(struct orders), &fd, 1) < 0 ||
            fd != number || fcntl(fd, F_SETFD, 0) < 0)
            return err_set(e, "cannot pass the named listeners to the program");
    }
    return 0;
}

static int announce(struct init *init, struct err *e) {
    /* What the group got before the program existed has not reached it, and must not pass for a duplicate. */
    sigset_t relayed;
    sandbox_relayed_signals(&relayed);
    while (sigtimedwait(&relayed, NULL, &(struct timespec){ 0 }) > 0)
        continue;
    const struct report report = { .kind = REPORT_STARTED,
                                   .landlock_abi = init->landlock_abi,
                                   .network_cookie = init->network_cookie };
    const int fds[] = { init->listener, init->root };
    if (message_send(init->reports, &report, sizeof report, fds, COUNT(fds)) < 0)
        return err_sys(e, "cannot reach the supervisor");
    return 0;
}

static int retire(struct init *init, struct err *e) {
    if (fchdir(init->bare) < 0 || chroot(".") < 0)
        return err_sys(e, "cannot confine init");
    streams_release();
    for (size_t i = 0; i < init->plan->listeners.len; i++)
        close(FIRST_PASSED_FD + (int)i);
    return privileges_drop_for_init(e);
}

static int (*const steps[])(struct init *, struct err *) = {
    detach,
    namespaces_map_identity,
    namespaces_raise_loopback,
    await_orders,
    take_listeners, /* before anything else is opened */
    namespaces_set_name,
    watch_start, /* before the mounts that it guards */
    root_build,
    landlock_prepare, /* names paths in the new root */
    program_start,
    announce,
    retire,
};

static void reap(struct init *init, int signals, enum ending ending) {
    struct signalfd_siginfo info;
    if (read(signals, &info, sizeof info) < 0)
        return;
    int status = 0;
    for (pid_t pid = 0; (pid = waitpid(-1, &status, WNOHANG | WUNTRACED | WCONTINUED | __WALL)) > 0;) {
        if (pid != init->program)
            continue;
        struct report report = { .kind = REPORT_STOPPED, .ending = ending, .status = status };
        if (WIFCONTINUED(status))
            report.kind = REPORT_CONTINUED;
        else if (!WIFSTOPPED(status))
            finish(init, &report);
        /* The program can stop as often as it likes, so init must not wait for the supervisor to listen. */
        struct pollfd channel = { .fd = init->reports, .events = POLLOUT };
        if (poll(&channel, 1, 0) == 1 && message_send(init->reports, &report, sizeof report, NULL, 0) < 0)
            leave(init, EXIT_FAILURE);
    }
}

static int serve(struct init *init, struct err *e) {
    sigset_t children;
    sigemptyset(&children);
    sigaddset(&children, SIGCHLD);
    int signals = signalfd(-1, &children, SFD_CLOEXEC | SFD_NONBLOCK);
    if (signals < 0)
        return err_sys(e, "cannot watch the program");
    uint64_t timeout_ms = init->plan->manifest->resources.timeout_ms;
    uint64_t deadline = timeout_ms ? loop_now_ms() + timeout_ms : 0;
    enum ending ending = ENDING_PROGRAM;
    for (;;) {
        uint64_t now = deadline ? loop_now_ms() : 0;
        if (deadline && now >= deadline) {
            kill(-1, ending == ENDING_TIMEOUT ? SIGKILL : SIGTERM);
            ending = ENDING_TIMEOUT;
            deadline = now + GRACE_MS;
        }
        struct pollfd fds[] = { { init->watch, POLLIN, 0 },
                                { signals, POLLIN, 0 },
                                { init->errands, POLLIN, 0 } };
        if (poll(fds, COUNT(fds), deadline ? (int)MIN(deadline - now, INT_MAX) : -1) < 0 && errno != EINTR)
            return err_sys(e, "cannot watch the program");
        if (fds[0].revents && watch_check(init, e) < 0)
            return -1;
        if (fds[1].revents)
            reap(init, signals, ending);
        if (fds[2].revents && !errand_serve(init))
            leave(init, EXIT_FAILURE);
    }
}

int init_main(void *init) {
    struct report report = { .ending = ENDING_FAILURE };
    for (size_t i = 0; i < COUNT(steps); i++)
        if (steps[i](init, &report.error) < 0)
            finish(init, &report);
    serve(init, &report.error);
    finish(init, &report);
}
