/* Tries what the broker and the observer do to a program, on a child that only sleeps. */
#include "doctor/checks.h"

#include <errno.h>
#include <linux/kcmp.h>
#include <linux/netlink.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/getent.h"
#include "base/spawn.h"
#include "net/netlink.h"
#include "sandbox/advice.h"
#include "trace/observer.h"

static void end_sleeper(const pid_t *pid) {
    if (*pid > 0 && kill(*pid, SIGKILL) == 0)
        TEMP_FAILURE_RETRY(waitpid(*pid, NULL, __WALL));
}
#define AUTO_SLEEPER CLEANUP(end_sleeper)

int check_reach(struct trial *trial) {
    char byte = 0;
    const struct iovec span = { &byte, sizeof byte };
    AUTO_SLEEPER pid_t child = probe_start_sleeper(&trial->error);
    if (child < 0)
        return -1;
    AUTO_FD int pidfd = pidfd_open(child, 0);
    AUTO_FD int copy = pidfd < 0 ? -1 : pidfd_getfd(pidfd, STDERR_FILENO, 0);
    if (copy >= 0 && process_vm_readv(child, &span, 1, &span, 1, 0) == sizeof byte)
        return trial_passed(trial, "the broker can take a program's sockets and read its memory");
    err_fill_errno(&trial->error, "cannot reach a child's %s", copy < 0 ? "descriptors" : "memory");
    return advice_reach(&trial->error);
}

int check_ptrace(struct trial *trial) {
    AUTO_SLEEPER pid_t child = probe_start_sleeper(&trial->error);
    if (child < 0 || observer_attach(child, &trial->error) < 0)
        return -1;
    return trial_passed(trial, "--explain and learn can watch a program");
}

int check_kcmp(struct trial *trial) {
    if (syscall(SYS_kcmp, getpid(), getpid(), KCMP_FILE, STDERR_FILENO, STDERR_FILENO) == 0)
        return trial_passed(trial, "a socket keeps its duplicates and its place in an epoll");
    err_fill_errno(&trial->error, "cannot compare descriptors");
    return err_hint(&trial->error, "use a kernel with CONFIG_KCMP; a container's seccomp profile must allow "
                                   "kcmp (Docker: --cap-add SYS_PTRACE)");
}

int check_sock_diag(struct trial *trial) {
    const struct peer peer = { { FAMILY_IPV4, { 127, 0, 0, 1 } }, 1024 };
    const struct sockaddr_in address = { .sin_family = AF_INET,
                                         .sin_port = htons(peer.port),
                                         .sin_addr = { htonl(INADDR_LOOPBACK) } };
    AUTO_FD int listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (listener < 0 || bind(listener, (const struct sockaddr *)&address, sizeof address) < 0 ||
        listen(listener, 1) < 0)
        return err_sys(&trial->error, "cannot listen on a private loopback");
    AUTO_FD int census = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_SOCK_DIAG);
    if (census >= 0 && netlink_find_listener(census, &peer))
        return trial_passed(trial, "the broker can tell who listens on a loopback port");
    err_fill(&trial->error, 0, "the kernel does not say who listens on a port");
    return err_hint(&trial->error, "run 'sudo modprobe tcp_diag' (CONFIG_INET_DIAG); a service needs "
                                   "AF_NETLINK in its RestrictAddressFamilies=");
}

/* An address stands for itself, so no name server is asked. */
int check_getent(struct trial *trial) {
    struct err *e = &trial->error;
    AUTO_BUF struct buf answer = { 0 };
    pid_t pid = 0;
    int output = getent_start("ahosts", "127.0.0.1", &pid, e);
    if (output >= 0 && spawn_finish(output, pid, &answer, e) == 0) {
        if (strstr(buf_text(&answer), "127.0.0.1"))
            return trial_passed(trial, "host names and accounts are looked up as the host does it");
        err_fill(e, 0, "'getent ahosts 127.0.0.1' gave no address");
    }
    return err_hint(e, "install /usr/bin/getent (Debian and Ubuntu: libc-bin; Fedora: glibc-common; "
                       "Alpine: musl-utils)");
}
