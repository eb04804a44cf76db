/* The supervisor's side: starting init, hearing from it, and ending it.
 *
 * A keeper thread clones init, so the namespaces are made while the main thread verifies and plans. Init
 * shares the supervisor's memory, since copying it would be a sixth of the start-up time. It uses the
 * keeper's stack and thread-local storage, while the keeper sleeps until init is gone. */
#include "sandbox/inside.h"

#include <errno.h>
#include <grp.h>
#include <sched.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"
#include "base/proc.h"

/* The keeper's stack has room for its own few frames, and for init's beneath them. */
enum { STACK_BYTES = 1024 * 1024, KEEPER_FRAMES_BYTES = 16 * 1024 };

void sandbox_relayed_signals(sigset_t *set) {
    static const int relayed[] = { SIGTERM,  SIGHUP,  SIGINT,  SIGQUIT, SIGUSR1, SIGUSR2,
                                   SIGWINCH, SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT };
    sigemptyset(set);
    for (size_t i = 0; i < COUNT(relayed); i++)
        sigaddset(set, relayed[i]);
}

static void *keep(void *context) {
    struct sandbox *sandbox = context;
    char *stack = (char *)__builtin_frame_address(0) - KEEPER_FRAMES_BYTES;
    struct init init = { .reports = sandbox->init_ends[0],
                         .errands = sandbox->init_ends[1],
                         .uid = geteuid(),
                         .gid = getegid(),
                         .watch = -1,
                         .alarm = -1,
                         .listener = -1 };
    if (CPU_COUNT(&sandbox->cpus) > 1)
        sched_setaffinity(0, sizeof sandbox->cpus, &sandbox->cpus);
    /* No exit signal: a caller that ignores SIGCHLD must not make the kernel reap init for us. */
    const int flags = CLONE_VM | CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWPID | CLONE_NEWIPC | CLONE_NEWUTS |
                      CLONE_NEWCGROUP | CLONE_NEWNET;
    pid_t pid = clone(init_main, stack, flags, &init);
    if (pid < 0) {
        struct report report = { .kind = REPORT_ENDED, .ending = ENDING_FAILURE };
        err_fill_errno(&report.error, "cannot create namespaces");
        if (namespaces_explain(&report.error) < 0 &&
            message_send(init.reports, &report, sizeof report, NULL, 0) < 0)
            pid = -1; /* nobody is listening any more */
    }
    /* Only calls that succeed from here on, since errno is init's now. */
    syscall(SYS_close, sandbox->init_ends[0]);
    syscall(SYS_close, sandbox->init_ends[1]);
    privileges_shed_quietly();
    if (pid > 0)
        syscall(SYS_wait4, pid, NULL, __WALL, NULL);
    return NULL;
}

/* A scheduler may queue a new thread behind its busy parent, although another CPU is idle. */
static void start_elsewhere(struct sandbox *sandbox, pthread_attr_t *attributes) {
    int here = sched_getcpu();
    if (here < 0 || sched_getaffinity(0, sizeof sandbox->cpus, &sandbox->cpus) < 0)
        return;
    cpu_set_t others = sandbox->cpus;
    CPU_CLR((size_t)here, &others);
    if (CPU_COUNT(&others) > 0)
        pthread_attr_setaffinity_np(attributes, sizeof others, &others);
}

int sandbox_prepare(struct sandbox *sandbox, struct err *e) {
    AUTO_FD int reports = -1;
    AUTO_FD int errands = -1;
    if (message_pair(&sandbox->reports, &reports, e) < 0 || message_pair(&sandbox->errands, &errands, e) < 0)
        return -1;
    /* Root's groups could never be shed inside. Where even root may not shed them, they are not the host's.
     */
    if (geteuid() == 0)
        syscall(SYS_setgroups, 0, NULL); /* glibc would involve threads that have shed their capabilities */
    sandbox->init_ends[0] = reports;
    sandbox->init_ends[1] = errands;

    sigset_t all;
    sigfillset(&all);
    CLEANUP(pthread_attr_destroy) pthread_attr_t attributes;
    int error = pthread_attr_init(&attributes);
    if (!error)
        error = pthread_attr_setstacksize(&attributes, STACK_BYTES);
    if (!error)
        error = pthread_attr_setsigmask_np(&attributes, &all);
    if (!error)
        start_elsewhere(sandbox, &attributes);
    if (!error)
        error = pthread_create(&sandbox->keeper, &attributes, keep, sandbox);
    if (error)
        return err_code(e, error, "cannot start a thread: %s", strerror(error));
    sandbox->has_keeper = true;
    reports = errands = -1;
    return 0;
}

/* If init has failed already, its report says why. */
static int instruct(const struct sandbox *sandbox, const struct orders *orders, int fd, struct err *e) {
    if (message_send(sandbox->errands, orders, sizeof *orders, &fd, fd >= 0) < 0 && errno != EPIPE &&
        errno != ECONNRESET)
        return err_sys(e, "cannot reach the sandbox");
    return 0;
}

int sandbox_start(struct sandbox *sandbox, const struct plan *plan, const struct handover *handover,
                  struct err *e) {
    if (privileges_drop_for_supervisor(plan->has_low_port, plan->takes_mounts, e) < 0)
        return -1;
    return instruct(sandbox, &(struct orders){ plan, handover }, -1, e);
}

int sandbox_pass(struct sandbox *sandbox, int fd, struct err *e) {
    return instruct(sandbox, &(struct orders){ 0 }, fd, e);
}

int sandbox_proceed(struct sandbox *sandbox, struct err *e) {
    return instruct(sandbox, &(struct orders){ 0 }, -1, e);
}

/* Takes `pidfd`. Returns 0 if it cannot tell. */
static pid_t pid_of(int pidfd) {
    AUTO_FD int owned = pidfd;
    AUTO_ARENA struct arena a = { 0 };
    uint64_t pid = 0;
    proc_read_field(AT_FDCWD, arena_printf(&a, "/proc/self/fdinfo/%d", owned), "Pid", 10, &pid);
    return (pid_t)pid;
}

void sandbox_read_report(struct sandbox *sandbox, struct report *out) {
    int fds[4];
    if (message_receive(sandbox->reports, out, sizeof *out, fds, COUNT(fds)) < 0) {
        *out = (struct report){ .kind = REPORT_ENDED, .ending = ENDING_FAILURE };
        err_fill(&out->error, EPIPE, "the sandbox's init process was killed");
    } else if (out->kind == REPORT_LOG) {
        out->log_fifo = fds[0];
        out->log_lines = fds[1];
    } else if (out->kind == REPORT_TO_WATCH) {
        out->program = pid_of(fds[0]);
    } else if (out->kind == REPORT_STARTED) {
        sandbox->listener = fds[0];
        sandbox->root = fds[1];
        sandbox->notices = out->has_notices ? fds[2] : -1;
        sandbox->portal = fds[2 + out->has_notices];
        sandbox->landlock_abi = out->landlock_abi;
        sandbox->network_cookie = out->network_cookie;
    }
}

void sandbox_release(struct sandbox *sandbox) {
    fd_drop(&sandbox->root);
    fd_drop(&sandbox->errands); /* which tells init to exit */
}

void sandbox_done(struct sandbox *sandbox) {
    sandbox_release(sandbox);
    if (sandbox->has_keeper)
        pthread_join(sandbox->keeper, NULL);
    sandbox->has_keeper = false;
    fd_drop(&sandbox->listener);
    fd_drop_hastily(&sandbox->notices);
    fd_drop_hastily(&sandbox->portal);
    fd_drop(&sandbox->reports);
}
