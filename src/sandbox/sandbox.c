/* The supervisor's side: starting init, hearing from it, and ending it.
 *
 * Init is forked early, so that it makes the namespaces while the supervisor verifies and plans. It has an
 * address space of its own: it cannot read or write what the supervisor loads afterwards. A key or a secret
 * that was loaded before is in memory that no child inherits (base/secret_mem.h). */
#include "sandbox/init.h"

#include <errno.h>
#include <grp.h>
#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"
#include "base/proc.h"
#include "base/secret_mem.h"

void sandbox_relayed_signals(sigset_t *set) {
    static const int relayed[] = { SIGTERM,  SIGHUP,  SIGINT,  SIGQUIT, SIGUSR1, SIGUSR2,
                                   SIGWINCH, SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT };
    sigemptyset(set);
    for (size_t i = 0; i < COUNT(relayed); i++)
        sigaddset(set, relayed[i]);
}

/* Returns init's pid, or -1 with errno set. Init has no exit signal, so a caller that ignores SIGCHLD does
 * not make the kernel reap it. */
static pid_t clone_init(struct init *init) {
    pid_t pid = (pid_t)syscall(SYS_clone, CLONE_NEWUSER | CLONE_NEWPID, 0L, 0L, 0L, 0L);
    if (pid == 0)
        init_main(init);
    return pid;
}

/* A scheduler may queue a new process behind its busy parent, although another CPU is idle. This moves it,
 * and then gives it the caller's affinity back, for the program to inherit. */
static void move_to_another_cpu(pid_t pid) {
    cpu_set_t all;
    int here = sched_getcpu();
    if (here < 0 || sched_getaffinity(0, sizeof all, &all) < 0)
        return;
    cpu_set_t others = all;
    CPU_CLR((size_t)here, &others);
    if (CPU_COUNT(&others) > 0 && sched_setaffinity(pid, sizeof others, &others) == 0)
        sched_setaffinity(pid, sizeof all, &all);
}

/* The failure is reported as init's own would be, so that a capsule's faults are still told first. */
static int report_no_namespaces(int reports, struct err *e) {
    struct report report = { .kind = REPORT_ENDED, .ending = ENDING_FAILURE };
    err_fill_errno(&report.error, "cannot create namespaces");
    if (namespaces_explain(&report.error) < 0 && message_send(reports, &report, sizeof report, NULL, 0) < 0)
        return err_sys(e, "cannot create namespaces");
    return 0;
}

int sandbox_prepare(struct sandbox *sandbox, struct err *e) {
    AUTO_FD int reports = -1;
    AUTO_FD int errands = -1;
    if (message_pair(&sandbox->reports, &reports, e) < 0 || message_pair(&sandbox->errands, &errands, e) < 0)
        return -1;
    /* Root's groups cannot be dropped inside a user namespace, so that is done here. It fails only where root
     * is in such a namespace already, and then the groups are not the host's. */
    if (geteuid() == 0)
        (void)!setgroups(0, NULL);
    secret_mem_forbid_dumps();
    struct init init = { .reports = reports,
                         .errands = errands,
                         .uid = geteuid(),
                         .gid = getegid(),
                         .watch = -1,
                         .alarm = -1,
                         .listener = -1 };
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    pid_t pid = clone_init(&init);
    sigprocmask(SIG_SETMASK, &before, NULL);
    if (pid < 0)
        return report_no_namespaces(reports, e);
    sandbox->init = pid;
    move_to_another_cpu(pid);
    return 0;
}

static int fill_tmpfs(const struct sandbox *sandbox, const struct plan *plan, const struct handover *handover,
                      struct err *e) {
    char nothing = 0;
    AUTO_FD int tmpfs = -1;
    if (message_receive(sandbox->errands, &nothing, sizeof nothing, &tmpfs, 1) < 0)
        return 0; /* init has failed, and its report says why */
    if (tmpfs < 0)
        return err_code(e, EMFILE, "cannot reach the sandbox's root: %s", strerror(EMFILE));
    return made_files_create(tmpfs, &plan->paths.view, handover, e) < 0
               ? -1
               : orders_send_next(sandbox->errands, -1, e);
}

int sandbox_start(struct sandbox *sandbox, const struct plan *plan, const struct handover *handover,
                  struct err *e) {
    if (privileges_drop_for_supervisor(plan->has_low_port, plan->takes_mounts, e) < 0)
        return -1;
    return orders_send(sandbox->errands, plan, handover, e) < 0 ? -1 : fill_tmpfs(sandbox, plan, handover, e);
}

int sandbox_pass(struct sandbox *sandbox, int fd, struct err *e) {
    return orders_send_next(sandbox->errands, fd, e);
}

int sandbox_proceed(struct sandbox *sandbox, struct err *e) {
    return orders_send_next(sandbox->errands, -1, e);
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
        sandbox->root = fds[1];
    } else if (out->kind == REPORT_STARTED) {
        sandbox->listener = fds[0];
        if (sandbox->root < 0)
            sandbox->root = fd_move(&fds[1]);
        fd_drop(&fds[1]); /* the observer may be using the first copy */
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
    if (sandbox->init > 0)
        TEMP_FAILURE_RETRY(waitpid(sandbox->init, NULL, __WALL));
    sandbox->init = 0;
    fd_drop(&sandbox->listener);
    fd_drop_hastily(&sandbox->notices);
    fd_drop_hastily(&sandbox->portal);
    fd_drop(&sandbox->reports);
}
