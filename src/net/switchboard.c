#include "net/switchboard.h"

#include <errno.h>
#include <net/if.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"
#include "confine/allowlist.h"
#include "sandbox/advice.h"

/* It comes with a socket to answer on, and perhaps a file. */
struct request {
    uint32_t line;
    int domain; /* 0 to set the line */
};

static int new_namespace(void) {
    static bool has_capabilities;
    struct ifreq loopback = { .ifr_name = "lo", .ifr_flags = IFF_UP | IFF_LOOPBACK | IFF_RUNNING };
    if (unshare(CLONE_NEWNET | (has_capabilities ? 0 : CLONE_NEWUSER)) < 0)
        return -1;
    has_capabilities = true;
    AUTO_FD int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    return fd < 0 || ioctl(fd, SIOCSIFFLAGS, &loopback) < 0
               ? -1
               : fd_open(AT_FDCWD, "/proc/self/ns/net", O_RDONLY, 0, 0);
}

static int take(int line, int domain) {
    if (domain == AF_UNIX)
        return fcntl(line, F_DUPFD_CLOEXEC, 0);
    return setns(line, CLONE_NEWNET) < 0 ? -1 : socket(domain, SOCK_STREAM | SOCK_CLOEXEC, 0);
}

static const struct allowed_call calls[] = {
    CALL(recvmsg),
    CALL(sendmsg),
    CALL(unshare),
    CALL(setns),
    CALL(socket),
    CALL(openat2),
    CALL_IF(ioctl, 1, SIOCSIFFLAGS),
    CALL_IF(fcntl, 1, F_DUPFD_CLOEXEC),
};

static _Noreturn void serve(int channel) {
    struct arena a = { 0 };
    VEC(int) lines = { 0 };
    struct request request;
    for (int fds[2]; message_receive(channel, &request, sizeof request, fds, COUNT(fds)) == 0;) {
        AUTO_FD int asker = fds[0];
        AUTO_FD int file = fds[1];
        while (lines.len <= request.line)
            VEC_PUSH(&a, &lines, -1);
        int *line = &lines.items[request.line];
        AUTO_FD int taken = request.domain ? take(*line, request.domain) : -1;
        if (!request.domain) {
            fd_drop(line);
            *line = file >= 0 ? fd_move(&file) : new_namespace();
        }
        int error = (request.domain ? taken : *line) < 0 ? errno : 0;
        if (message_send(asker, &error, sizeof error, &taken, taken >= 0) < 0)
            continue; /* it has been killed */
    }
    _exit(EXIT_SUCCESS);
}

static int start(struct switchboard *board, struct err *e) {
    AUTO_FD int ours = -1;
    AUTO_FD int theirs = -1;
    if (message_pair(&ours, &theirs, e) < 0)
        return -1;
    pid_t pid = fork();
    if (pid == 0) { /* it ends when the last of those who could ask has */
        setsid();
        prctl(PR_SET_NAME, "switchboard");
        if (dup2(theirs, STDIN_FILENO) < 0 || close_range(STDOUT_FILENO, ~0U, 0) < 0 ||
            allowlist_enter(ALLOWLIST(calls), e) < 0)
            _exit(EXIT_FAILURE);
        serve(STDIN_FILENO);
    }
    if (pid < 0)
        return err_sys(e, "cannot start a process");
    *board = (struct switchboard){ pid, fd_move(&ours), 0 };
    return 0;
}

static int ask(const struct switchboard *board, struct request request, int file) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;
    AUTO_FD int ours = ends[0];
    AUTO_FD int theirs = ends[1];
    int error = 0;
    int taken = -1;
    if (message_send(board->channel, &request, sizeof request, (int[]){ theirs, file }, file >= 0 ? 2 : 1) <
        0)
        return -errno;
    fd_drop(&theirs);
    if (message_receive(ours, &error, sizeof error, &taken, 1) < 0)
        return -errno;
    if (error || !request.domain)
        return -error;
    return taken < 0 ? -EMFILE : taken;
}

int switchboard_set(struct switchboard *board, uint32_t *line, int file, struct err *e) {
    if (!board->pid && start(board, e) < 0)
        return -1;
    *line = *line ? *line : ++board->lines;
    int result = ask(board, (struct request){ *line, 0 }, file);
    if (result == 0)
        return 0;
    err_fill(e, -result, "cannot make a line for an endpoint: %s", strerror(-result));
    return advice_namespaces(e);
}

int switchboard_take(const struct switchboard *board, uint32_t line, int domain) {
    return ask(board, (struct request){ line, domain }, -1);
}

void switchboard_done(struct switchboard *board) {
    if (!board->pid)
        return;
    shutdown(board->channel, SHUT_RDWR);
    fd_drop(&board->channel);
    TEMP_FAILURE_RETRY(waitpid(board->pid, NULL, 0));
    board->pid = 0;
}
