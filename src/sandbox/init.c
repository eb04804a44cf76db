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

#include "base/loop.h"
#include "base/message.h"

enum { GRACE_MS = 2000 };

static _Noreturn void finish(const struct init *init, struct report *report) {
    report->kind = REPORT_ENDED;
    kill(-1, SIGKILL);
    _exit(message_send(init->reports, report, sizeof *report, NULL, 0) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}

static int detach(struct init *init, struct err *e) {
    sigset_t children;
    sigemptyset(&children);
    sigaddset(&children, SIGCHLD);
    /* A supervisor that died before the prctl() shows as a closed channel. */
    struct pollfd channel = { .fd = init->reports };
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || poll(&channel, 1, 0) != 0)
        return err_set(e, "the supervisor is gone");
    if (signal(SIGCHLD, SIG_DFL) == SIG_ERR || sigprocmask(SIG_BLOCK, &children, NULL) < 0 ||
        close_range(STDERR_FILENO + 1, UINT_MAX, CLOSE_RANGE_CLOEXEC) < 0 || prctl(PR_SET_NAME, "init") < 0)
        return err_sys(e, "cannot prepare init");
    return 0;
}

static int hide(__attribute__((unused)) struct init *init, struct err *e) {
    return prctl(PR_SET_DUMPABLE, 0) < 0 ? err_sys(e, "cannot protect init") : 0;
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
    return privileges_drop_for_init(e);
}

static int (*const steps[])(struct init *, struct err *) = {
    detach,        namespaces_map_identity, /* before `hide`, after which the maps belong to root */
    hide,          namespaces_furnish,
    watch_start,                     /* before the mounts that it guards */
    root_build,    landlock_prepare, /* names paths in the new root */
    program_start, announce,
    retire,
};

static void reap(const struct init *init, int signals, enum ending ending) {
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
            _exit(EXIT_FAILURE);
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
            _exit(EXIT_FAILURE);
    }
}

void init_main(struct init *init) {
    struct report report = { .ending = ENDING_FAILURE };
    for (size_t i = 0; i < COUNT(steps); i++)
        if (steps[i](init, &report.error) < 0)
            finish(init, &report);
    serve(init, &report.error);
    finish(init, &report);
}
