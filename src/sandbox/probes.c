#include "sandbox/probes.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/landlock.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "sandbox/advice.h"
#include "sandbox/init.h"

enum {
    PATIENCE_MS = 20000,
    ANSWER = 42,
    NAMESPACES = CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWPID | CLONE_NEWIPC | CLONE_NEWUTS | CLONE_NEWCGROUP |
                 CLONE_NEWNET
};

int trial_passed(struct trial *trial, const char *format, ...) {
    va_list args;
    va_start(args, format);
    (void)vsnprintf(trial->detail, sizeof trial->detail, format, args);
    va_end(args);
    return 0;
}

/* Like fork(), but into new namespaces, and the child dies with its parent. */
static pid_t start_child(int namespaces, struct err *e) {
    pid_t pid = namespaces ? (pid_t)syscall(SYS_clone, (long)namespaces | SIGCHLD, 0L, 0L, 0L, 0L) : fork();
    if (pid == 0)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (pid >= 0)
        return pid;
    err_fill_errno(e, namespaces ? "cannot create namespaces" : "cannot start a process");
    return namespaces ? advice_namespaces(e) : -1;
}

/* `line` hangs up when the child and all of its own children are gone. */
static int await_child(pid_t pid, int line, struct err *e) {
    bool is_late = TEMP_FAILURE_RETRY(poll(&(struct pollfd){ .fd = line }, 1, PATIENCE_MS)) == 0;
    int status = 0;
    if (is_late)
        kill(pid, SIGKILL);
    if (TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0)
        return err_sys(e, "cannot wait for the trial");
    if (is_late)
        return err_set(e, "the trial did not end within %d s", PATIENCE_MS / 1000);
    if (WIFEXITED(status))
        return WEXITSTATUS(status) == EXIT_SUCCESS ? 0 : -1;
    err_fill(e, 0, "the trial was ended by a signal: %s", strsignal(WTERMSIG(status)));
    return WTERMSIG(status) == SIGSYS ? err_hint(e, "run Ambit outside the seccomp profile that forbids this")
                                      : -1;
}

static int run_child(probe_function *probe, bool in_namespaces, struct trial *shared) {
    struct err *e = &shared->error;
    struct init init = { .uid = geteuid(), .gid = getegid() };
    int line[2];
    if (pipe2(line, O_CLOEXEC) < 0)
        return err_sys(e, "cannot make a pipe");
    AUTO_FD int ours = line[0];
    AUTO_FD int theirs = line[1];
    pid_t pid = start_child(in_namespaces ? NAMESPACES : 0, e);
    if (pid == 0) {
        bool is_ready = !in_namespaces ||
                        (namespaces_map_identity(&init, e) == 0 && namespaces_raise_loopback(&init, e) == 0);
        _exit(is_ready && probe(shared) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    fd_drop(&theirs);
    return pid < 0 ? -1 : await_child(pid, ours, e);
}

int probe_apart(probe_function *probe, bool in_namespaces, struct trial *trial) {
    struct trial *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        return err_sys(&trial->error, "cannot share memory with a trial");
    int result = run_child(probe, in_namespaces, shared);
    *trial = *shared;
    munmap(shared, sizeof *shared);
    return result;
}

int probe_start_sleeper(struct err *e) {
    pid_t pid = start_child(CLONE_NEWUSER, e);
    if (pid == 0)
        for (;;)
            pause();
    return pid < 0 || privileges_drop_for_supervisor(false, false, e) < 0 ? -1 : pid;
}

/* The mount is attached nowhere, and goes with its descriptor. */
static int try_mount(const char *type, unsigned attributes) {
    AUTO_FD int context = fsopen(type, FSOPEN_CLOEXEC);
    if (context < 0 || fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) < 0)
        return -1;
    AUTO_FD int mount = fsmount(context, FSMOUNT_CLOEXEC, attributes);
    return mount < 0 ? -1 : 0;
}

int probe_mounting(struct trial *trial) {
    if (try_mount("tmpfs", 0) == 0)
        return trial_passed(trial, "user, mount, PID, network, IPC, UTS and cgroup, with their capabilities");
    err_fill_errno(&trial->error, "cannot mount in a user namespace");
    return advice_namespaces(&trial->error);
}

int probe_proc(struct trial *trial) {
    if (try_mount("proc", MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV | MOUNT_ATTR_NOEXEC) == 0)
        return trial_passed(trial, "a private /proc hides the host's processes");
    err_fill_errno(&trial->error, "cannot mount a private /proc");
    return advice_proc(&trial->error);
}

int probe_landlock(struct trial *trial) {
    struct err *e = &trial->error;
    const struct landlock_ruleset_attr no_listing = { .handled_access_fs = LANDLOCK_ACCESS_FS_READ_DIR };
    int abi = advice_landlock_abi(e);
    if (abi < 0 || privileges_drop_for_supervisor(false, false, e) < 0)
        return -1;
    AUTO_FD int ruleset = (int)syscall(SYS_landlock_create_ruleset, &no_listing, sizeof no_listing, 0);
    if (ruleset < 0 || syscall(SYS_landlock_restrict_self, ruleset, 0) < 0)
        return err_sys(e, "cannot enter Landlock");
    AUTO_FD int root = open("/", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (root >= 0)
        return err_set(e, "Landlock took a ruleset, but does not enforce it");
    return trial_passed(trial, "ABI %d", abi);
}

static int answer_one(int listener) {
    struct seccomp_notif call = { 0 };
    if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) < 0)
        return -1;
    return ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND,
                 &(struct seccomp_notif_resp){ .id = call.id, .val = ANSWER });
}

int probe_seccomp(struct trial *trial) {
    struct err *e = &trial->error;
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getsid, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    if (privileges_drop_for_supervisor(false, false, e) < 0)
        return -1;
    AUTO_FD int listener =
        (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                     SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV,
                     &(struct sock_fprog){ COUNT(code), code });
    if (listener < 0) {
        err_fill_errno(e, "cannot load a seccomp filter");
        return advice_seccomp(e);
    }
    pid_t caller = start_child(0, e);
    if (caller == 0)
        _exit(getsid(0));
    if (caller < 0)
        return -1;
    int status = 0;
    bool answered = answer_one(listener) == 0;
    fd_drop(&listener); /* which ends the call, if nothing else did */
    if (waitpid(caller, &status, 0) == caller && answered && status == W_EXITCODE(ANSWER, 0))
        return trial_passed(trial, "a filtered call reached its supervisor, and got the answer");
    err_fill(e, 0, "a filtered call did not get its supervisor's answer");
    return advice_seccomp(e);
}
