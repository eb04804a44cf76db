/* The last steps, in the process that becomes the program. It borrows init's memory and descriptors until
 * its execve(), which saves a copy of both and leaves the seccomp listener with init. */
#include "sandbox/init.h"

#include <errno.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stdalign.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/pidfd.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"
#include "sandbox/advice.h"
#include "sandbox/filter.h"

enum { STACK_BYTES = 64 * 1024 };

struct launch {
    struct init *init;
    struct sock_fprog filter;
    struct err *e;
    bool failed;
};

static int enter_directory(struct launch *launch, struct err *e) {
    const char *cwd = launch->init->plan->cwd;
    return chdir(cwd) < 0 ? err_sys(e, "cannot enter the working directory '%s'", cwd) : 0;
}

/* A program that was given no terminal must not find the caller's through /dev/tty. */
static int leave_terminal(struct launch *launch, struct err *e) {
    AUTO_FD int tty =
        launch->init->plan->has_terminal ? -1 : open("/dev/tty", O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    /* ENOTTY is from the cover of a denied /dev/tty, which the program cannot open. */
    return tty >= 0 && ioctl(tty, TIOCNOTTY) < 0 && errno != ENOTTY
               ? err_sys(e, "cannot give up the terminal")
               : 0;
}

/* In a cgroup namespace of its own, the program sees its cgroup as the root, where the view shows it. */
static int enter_cgroups(struct launch *launch, struct err *e) {
    size_t count = launch->init->plan->limits->cgroups.len;
    for (size_t i = 0; i < count; i++)
        if (write(launch->init->entrances[i], "0", 1) < 0)
            return err_sys(e, "cannot enter the cgroup '%s'",
                           launch->init->plan->limits->cgroups.items[i].path);
    return count > 0 && unshare(CLONE_NEWCGROUP) < 0 ? err_sys(e, "cannot make a cgroup namespace") : 0;
}

/* The caller's own limit stays if it is lower. */
static int lower_limit(__rlimit_resource_t resource, uint64_t value, struct err *e) {
    struct rlimit limit;
    if (getrlimit(resource, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max = MIN(value, limit.rlim_max);
        if (setrlimit(resource, &limit) == 0)
            return 0;
    }
    return err_sys(e, "cannot set a resource limit");
}

/* The kernel counts within the user namespace, where init is the only other process. */
static int limit_processes(struct launch *launch, struct err *e) {
    const struct limits *limits = launch->init->plan->limits;
    return limits->mechanism[RESOURCE_PROCESSES] == MECHANISM_RLIMIT
               ? lower_limit(RLIMIT_NPROC, limits->value[RESOURCE_PROCESSES] + 1, e)
               : 0;
}

/* A CPU quota does not bind real-time threads. */
static int forbid_real_time(struct launch *launch, struct err *e) {
    if (!cgroups_find(&launch->init->plan->limits->cgroups, CONTROLLER_CPU))
        return 0;
    int policy = sched_getscheduler(0);
    if ((policy == SCHED_FIFO || policy == SCHED_RR) &&
        sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){ 0 }) < 0)
        return err_sys(e, "cannot leave real-time scheduling");
    return lower_limit(RLIMIT_RTPRIO, 0, e);
}

static int limit_open_files(struct launch *launch, struct err *e) {
    uint64_t count = launch->init->plan->limits->value[RESOURCE_OPEN_FILES];
    return count ? lower_limit(RLIMIT_NOFILE, count, e) : 0;
}

static int await_observer(struct launch *launch, struct err *e) {
    const struct init *init = launch->init;
    if (!init->plan->explains)
        return 0;
    AUTO_FD int self = pidfd_open(getpid(), 0);
    if (self < 0 ||
        message_send(init->reports, &(struct report){ .kind = REPORT_TO_WATCH }, sizeof(struct report),
                     (int[]){ self, init->root }, 2) < 0 ||
        orders_receive_next(init, NULL) < 0)
        return err_sys(e, "cannot wait for the observer");
    return 0;
}

static int drop_privileges(__attribute__((unused)) struct launch *launch, struct err *e) {
    return privileges_drop_for_program(e);
}

static int enter_landlock(struct launch *launch, struct err *e) {
    return syscall(SYS_landlock_restrict_self, launch->init->ruleset, 0) < 0
               ? err_sys(e, "cannot enter Landlock")
               : 0;
}

static int restore_signals(struct launch *launch, struct err *e) {
    return sigprocmask(SIG_SETMASK, &launch->init->mask, NULL) < 0 ? err_sys(e, "cannot unblock signals") : 0;
}

static int load_filter(struct launch *launch, struct err *e) {
    /* Once the broker has begun a call, a signal must not make the kernel run it a second time. */
    const unsigned long flags = SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
    launch->init->listener = (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &launch->filter);
    if (launch->init->listener >= 0)
        return 0;
    err_fill_errno(e, "cannot load the seccomp filter");
    return advice_seccomp(e);
}

static int execute(struct launch *launch, struct err *e) {
    const struct plan *plan = launch->init->plan;
    execve(plan->cmd, (char *const *)plan->argv.items, (char *const *)plan->envp.items);
    err_fill_errno(e, "cannot execute '%s'", plan->cmd);
    if (e->code == EACCES)
        err_fill_hint(e, "check that it has the execute bit, and that no \"process spawn\" deny covers it");
    else if (e->code == ENOEXEC)
        err_fill_hint(e, "it is neither an ELF file nor a script that starts with #!");
    e->code = e->code == ENOENT ? ENTRY_NOT_FOUND : ENTRY_NOT_EXECUTABLE;
    return -1;
}

static int (*const steps[])(struct launch *, struct err *) = {
    leave_terminal,   /* while /dev/tty can still be opened */
    await_observer,   /* so that it sees every later call */
    forbid_real_time, /* a new cgroup may refuse a real-time thread */
    enter_cgroups,    /* needs the capabilities dropped below */
    limit_processes,  /* where no cgroup does */
    drop_privileges,  /* also sets no_new_privs, which the next two layers need */
    enter_directory,  /* without capabilities, so that it reaches no further than the program can */
    enter_landlock,   /* no path is opened after this */
    restore_signals,  /* to the caller's mask */
    load_filter,      /* late: nobody answers its notifications until init has passed the listener on */
    limit_open_files, /* after the listener has its descriptor */
    execute,
};

static int become_program(void *context) {
    struct launch *launch = context;
    for (size_t i = 0; i < COUNT(steps) && steps[i](launch, launch->e) == 0; i++)
        continue;
    launch->failed = true;
    return EXIT_FAILURE;
}

int program_start(struct init *init, struct err *e) {
    /* Not on the stack, where clash protection would touch every page. */
    static alignas(16) char stack[STACK_BYTES];
    static struct filter filter;
    struct launch launch = { init, filter_compile(&filter, init->plan, init->guard_truncate), e, false };
    init->program =
        clone(become_program, stack + sizeof stack, CLONE_VM | CLONE_VFORK | CLONE_FILES | SIGCHLD, &launch);
    if (init->program < 0)
        return err_sys(e, "cannot start the program");
    if (launch.failed)
        return -1;
    return init->listener < 0 ? err_set(e, "a signal ended the program before it started") : 0;
}
