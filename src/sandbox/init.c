/* Process 1 of a sandbox. It cannot be stopped or signalled from inside, so it also keeps the duties that
 * must never pause: the timeout, the memory watchdog, and the watch on denied paths. */
#include "sandbox/init.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/loop.h"
#include "base/message.h"
#include "base/proc.h"

enum {
    GRACE_MS = 2000,
    FIRST_PASSED_FD = 3,
    FIRST_SAMPLE_MS = 10,
    WIDEST_SAMPLE_MS = 60000,
    SERVICE_SAMPLING_MS = 300
};

/* The kernel forgets the program's peak of mapped memory when the process exits, so it has to be sampled. */
static void sample_mapped(struct init *init) {
    char path[32];
    uint64_t peak_kib = 0;
    (void)snprintf(path, sizeof path, "%d/status", init->program);
    if (proc_read_field(init->proc, path, "VmPeak", 10, &peak_kib))
        init->mapped_bytes = MAX(init->mapped_bytes, peak_kib * KIB);
}

/* Kills and reaps every other process. getrusage() counts only children that have been reaped. */
static struct usage end_all(const struct init *init) {
    struct rusage used = { 0 };
    kill(-1, SIGKILL);
    while (TEMP_FAILURE_RETRY(waitpid(-1, NULL, __WALL)) > 0)
        continue;
    getrusage(RUSAGE_CHILDREN, &used);
    uint64_t rss = (uint64_t)used.ru_maxrss * KIB;
    long cpu_ms = (used.ru_utime.tv_sec + used.ru_stime.tv_sec) * 1000 +
                  (used.ru_utime.tv_usec + used.ru_stime.tv_usec) / 1000;
    return (struct usage){ rss, MAX(rss, init->mapped_bytes), (uint64_t)cpu_ms };
}

static _Noreturn void finish(struct init *init, struct report *report) {
    report->kind = REPORT_ENDED;
    report->usage = end_all(init);
    _exit(message_send(init->reports, report, sizeof *report, NULL, 0) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}

/* Init closes its copies of the supervisor's descriptors, and asks to be killed when the supervisor dies. If
 * that has happened already, orders_receive() finds the channel closed. */
static int detach(struct init *init, struct err *e) {
    sigset_t blocked;
    sandbox_relayed_signals(&blocked);
    sigaddset(&blocked, SIGCHLD);
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || prctl(PR_SET_NAME, "init") < 0 ||
        fd_close_others((int[]){ init->reports, init->errands }, 2) < 0 ||
        signal(SIGCHLD, SIG_DFL) == SIG_ERR || sigprocmask(SIG_SETMASK, &blocked, NULL) < 0)
        return err_sys(e, "cannot prepare init");
    return 0;
}

static void wipe_texts(char *const *texts) {
    for (; *texts; texts++)
        explicit_bzero(*texts, strlen(*texts));
}

/* The kernel lays out the arguments, the environment and the executable's name in that order. Wiping the
 * whole range also finds variables that were unset since. Only the first argument is kept, for ps to show.
 *
 * Init was born undumpable, like the supervisor, and may stop being so only now. It has to: otherwise it
 * could not write its id maps, and the observer could not attach to the program before its execve(). */
static int forget_caller(__attribute__((unused)) struct init *init, struct err *e) {
    char *start = program_invocation_name + strlen(program_invocation_name);
    uintptr_t end = getauxval(AT_EXECFN);
    wipe_texts(environ);
    if (end > (uintptr_t)start)
        explicit_bzero(start, end - (uintptr_t)start);
    return prctl(PR_SET_DUMPABLE, 1) < 0 ? err_sys(e, "cannot prepare init") : 0;
}

static int take_fd(const struct init *init) {
    int fd = -1;
    return orders_receive_next(init, &fd) < 0 ? -1 : fd;
}

/* The program gets its listeners from descriptor 3 up. Init moves its own descriptors out of the way, and
 * fills those numbers, so that nothing else takes them before the listeners arrive. */
static int reserve_listener_numbers(struct init *init, struct err *e) {
    int end = FIRST_PASSED_FD + (int)init->listener_count;
    int *own[] = { &init->reports, &init->errands, &init->root, &init->proc };
    for (size_t i = 0; i < COUNT(own); i++) {
        int moved = *own[i] < end ? fcntl(*own[i], F_DUPFD_CLOEXEC, end) : *own[i];
        if (moved < 0)
            return err_set(e, "cannot pass the named listeners to the program");
        *own[i] = moved;
    }
    for (int number = FIRST_PASSED_FD; number < end; number++)
        if (dup3(init->errands, number, O_CLOEXEC) < 0)
            return err_set(e, "cannot pass the named listeners to the program");
    return 0;
}

static int await_made_files(struct init *init, struct err *e) {
    return orders_receive_next(init, NULL) < 0 ? err_set(e, "the supervisor is gone") : 0;
}

static int take_listeners(struct init *init, struct err *e) {
    for (size_t i = 0; i < init->listener_count; i++) {
        AUTO_FD int fd = take_fd(init);
        if (fd < 0 || dup2(fd, FIRST_PASSED_FD + (int)i) < 0)
            return err_set(e, "cannot pass the named listeners to the program");
    }
    return 0;
}

static int take_streams(struct init *init, struct err *e) {
    const struct manifest *manifest = init->plan->manifest;
    for (int stream = STDOUT_FILENO; stream <= STDERR_FILENO; stream++) {
        if (!(stream == STDOUT_FILENO ? manifest->audit.standard_output : manifest->audit.standard_error))
            continue;
        AUTO_FD int fd = take_fd(init);
        if (fd < 0 || dup2(fd, stream) < 0)
            return err_sys(e, "cannot give the program a pipe for its output");
    }
    return 0;
}

static int take_limits(struct init *init, struct err *e) {
    const struct limits *limits = init->plan->limits;
    for (size_t i = 0; i < limits->cgroups.len; i++)
        if ((init->entrances[i] = take_fd(init)) < 0)
            return err_set(e, "cannot take over the program's cgroup");
    return limits->has_alarm && (init->alarm = take_fd(init)) < 0
               ? err_set(e, "cannot watch the program's memory")
               : 0;
}

/* The root is read-only by now, so the socket is bound through the writable mount of the same tmpfs. */
static int open_socket(const struct init *init, const char *path, int type, struct err *e) {
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    (void)snprintf(address.sun_path, sizeof address.sun_path, ".%s", path);
    AUTO_FD int fd = socket(AF_UNIX, type | SOCK_CLOEXEC, 0);
    if (fd < 0 || fchdir(init->bare) < 0 || bind(fd, (struct sockaddr *)&address, sizeof address) < 0 ||
        fchdir(init->root) < 0 || (type == SOCK_STREAM && listen(fd, SOMAXCONN) < 0))
        return err_sys(e, "cannot make '%s'", path);
    return fd_move(&fd);
}

static int open_sockets(struct init *init, struct err *e) {
    if (init->plan->is_service && (init->notices = open_socket(init, PLAN_NOTICES, SOCK_DGRAM, e)) < 0)
        return -1;
    return init->plan->has_portal && (init->portal = open_socket(init, PLAN_PORTAL, SOCK_STREAM, e)) < 0 ? -1
                                                                                                         : 0;
}

static int announce(struct init *init, struct err *e) {
    /* A signal that is pending in init tells relay() that the program got it too. That is not so for one that
     * the process group got before the program existed, so those are discarded. */
    sigset_t relayed;
    sandbox_relayed_signals(&relayed);
    while (sigtimedwait(&relayed, NULL, &(struct timespec){ 0 }) > 0)
        continue;
    const struct report report = { .kind = REPORT_STARTED,
                                   .has_notices = init->plan->is_service,
                                   .landlock_abi = init->landlock_abi,
                                   .network_cookie = init->network_cookie };
    const int fds[] = { init->listener, init->root, report.has_notices ? init->notices : init->portal,
                        init->portal };
    if (message_send(init->reports, &report, sizeof report, fds,
                     2U + report.has_notices + init->plan->has_portal) < 0)
        return err_sys(e, "cannot reach the supervisor");
    return 0;
}

/* Gives up what was needed only to start the program. */
static int retire(struct init *init, struct err *e) {
    if (fchdir(init->bare) < 0 || chroot(".") < 0)
        return err_sys(e, "cannot confine init");
    streams_release();
    wipe_texts((char *const *)init->plan->envp.items);
    for (size_t i = 0; i < init->plan->limits->cgroups.len; i++)
        fd_drop(&init->entrances[i]);
    for (size_t i = 0; i < init->listener_count; i++)
        close(FIRST_PASSED_FD + (int)i);
    if (init->plan->is_service)
        fd_drop(&init->notices);
    if (init->plan->has_portal)
        fd_drop(&init->portal);
    return privileges_drop_for_init(init->plan->takes_mounts, e);
}

static int watch_children(struct init *init, struct err *e) {
    sigset_t children;
    sigemptyset(&children);
    sigaddset(&children, SIGCHLD);
    init->children = signalfd(-1, &children, SFD_CLOEXEC | SFD_NONBLOCK);
    return init->children < 0 ? err_sys(e, "cannot watch the program") : 0;
}

static int (*const steps[])(struct init *, struct err *) = {
    detach,
    forget_caller, /* once the supervisor's descriptors are closed */
    namespaces_unshare,
    namespaces_map_identity,
    namespaces_raise_loopback,
    privileges_empty_bounding_set,
    root_make_tmpfs,
    root_make_proc,
    orders_receive,           /* what stands above is done while the supervisor plans */
    reserve_listener_numbers, /* before anything else is opened */
    root_limit_tmpfs,
    namespaces_set_name,
    watch_start, /* before the mounts that it guards */
    root_copy_early,
    await_made_files, /* this and the next three come in the order in which the supervisor sends */
    take_listeners,
    take_streams,
    take_limits,
    root_build,
    logs_hand_over,
    mounts_prepare,
    mounts_await,
    landlock_prepare, /* names paths in the new root */
    open_sockets,
    program_start,
    announce,
    watch_children,
    retire,
    init_calls_restrict, /* the program would inherit it, so it cannot come earlier */
};

static _Noreturn void finish_for_memory(struct init *init) {
    finish(init, &(struct report){ .ending = ENDING_MEMORY, .status = W_EXITCODE(0, SIGKILL) });
}

/* A program that fills the tmpfs can fail and end before the watchdog next looks. */
static _Noreturn void finish_with_program(struct init *init, struct report *report) {
    if (init->plan->limits->mechanism[RESOURCE_MEMORY] == MECHANISM_WATCHDOG && watchdog_check(init) < 0)
        finish_for_memory(init);
    finish(init, report);
}

/* Drops the report if the channel is full. Otherwise a program could block init by stopping again and again.
 */
static void mention(struct init *init, const struct report *report) {
    struct pollfd channel = { .fd = init->reports, .events = POLLOUT };
    if (poll(&channel, 1, 0) == 1 && message_send(init->reports, report, sizeof *report, NULL, 0) < 0)
        _exit(EXIT_FAILURE);
}

static void reap(struct init *init, enum ending ending) {
    struct signalfd_siginfo info;
    if (read(init->children, &info, sizeof info) < 0)
        return;
    int status = 0;
    for (pid_t pid = 0; (pid = waitpid(-1, &status, WNOHANG | WUNTRACED | WCONTINUED | __WALL)) > 0;) {
        if ((WIFSTOPPED(status) && freezer_caused_stop(init, pid)) || pid != init->program)
            continue;
        struct report report = { .kind = REPORT_STOPPED, .ending = ending, .status = status };
        if (WIFCONTINUED(status))
            report.kind = REPORT_CONTINUED;
        else if (!WIFSTOPPED(status))
            finish_with_program(init, &report);
        mention(init, &report);
    }
}

static uint64_t weigh(struct init *init) {
    int wait_ms = watchdog_check(init);
    if (wait_ms < 0)
        finish_for_memory(init);
    return (uint64_t)wait_ms;
}

/* When each of the timed duties is next due. */
struct schedule {
    uint64_t start, sample, weighing, deadline;
    enum ending ending; /* what the program's end will mean */
};

/* Does what is due, and returns the milliseconds until more is. */
static int keep_schedule(struct init *init, struct schedule *due) {
    uint64_t now = loop_now_ms();
    if (now >= due->sample) {
        sample_mapped(init);
        due->sample = now + MIN(now - due->start, WIDEST_SAMPLE_MS);
        /* Sampling a service ends soon, so that an idle stack never wakes. */
        if (init->plan->is_service && now - due->start > SERVICE_SAMPLING_MS)
            due->sample = UINT64_MAX;
        /* A service's init trims only then, so that it does not slow a stack that is starting. */
        if (!init->plan->is_service || due->sample == UINT64_MAX)
            mem_trim();
    }
    if (now >= due->weighing)
        due->weighing = now + weigh(init);
    if (now >= due->deadline) {
        kill(-1, due->ending == ENDING_TIMEOUT ? SIGKILL : SIGTERM);
        due->ending = ENDING_TIMEOUT;
        due->deadline = now + GRACE_MS;
        if (init->is_frozen)
            mention(init, &(struct report){ .kind = REPORT_OVERDUE });
    }
    uint64_t next = MIN(MIN(due->deadline, due->sample), due->weighing);
    return next == UINT64_MAX ? -1 : (int)MIN(next - now, INT_MAX);
}

static int serve(struct init *init, struct err *e) {
    uint64_t timeout_ms = init->plan->manifest->resources.timeout_ms;
    uint64_t start = loop_now_ms();
    bool weighs = init->plan->limits->mechanism[RESOURCE_MEMORY] == MECHANISM_WATCHDOG;
    struct schedule due = { start, start + FIRST_SAMPLE_MS, weighs ? start : UINT64_MAX,
                            timeout_ms ? start + timeout_ms : UINT64_MAX, ENDING_PROGRAM };
    for (;;) {
        struct pollfd fds[] = { { init->watch, POLLIN, 0 },
                                { init->alarm, POLLIN, 0 },
                                { init->children, POLLIN, 0 },
                                { init->errands, POLLIN, 0 } };
        if (poll(fds, COUNT(fds), keep_schedule(init, &due)) < 0 && errno != EINTR)
            return err_sys(e, "cannot watch the program");
        if (fds[0].revents && watch_check(init, e) < 0)
            return -1;
        if (fds[1].revents)
            finish_for_memory(init);
        if (fds[2].revents)
            reap(init, due.ending);
        if (fds[3].revents && !errand_serve(init))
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
