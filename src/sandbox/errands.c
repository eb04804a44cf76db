/* The short list of things that init does for the supervisor. Each errand has both its halves here. */
#include "sandbox/init.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"

/* If init sends a descriptor back, that is the result. */
static int ask(const struct sandbox *sandbox, const struct errand *errand, int fd) {
    int result = 0;
    int made = -1;
    if (message_send(sandbox->errands, errand, sizeof *errand, &fd, fd >= 0) < 0 ||
        message_receive(sandbox->errands, &result, sizeof result, &made, 1) < 0)
        return -errno;
    if ((errand->kind == ERRAND_SOCKET || errand->kind == ERRAND_OPEN_FUSE ||
         errand->kind == ERRAND_MAKE_FUSE || errand->kind == ERRAND_COPY) &&
        result == 0)
        return made < 0 ? -EMFILE : made;
    return result;
}

int sandbox_make_socket(const struct sandbox *sandbox, int domain, int type, int protocol) {
    return ask(
        sandbox,
        &(struct errand){ .kind = ERRAND_SOCKET, .domain = domain, .type = type, .protocol = protocol }, -1);
}

int sandbox_relay_signal(const struct sandbox *sandbox, int signal) {
    return ask(sandbox, &(struct errand){ .kind = ERRAND_RELAY, .signal = signal }, -1);
}

/* The supervisor's process group has no number inside the PID namespace. */
static bool is_in_outer_group(pid_t pid) {
    return getpgid(pid) == 0;
}

/* Init is in the supervisor's group and keeps the relayed signals blocked. So if it has one pending from
 * outside, the whole group got it, from the terminal or from killpg(). */
static bool take_group_signal(int signal) {
    sigset_t set;
    siginfo_t info;
    sigemptyset(&set);
    sigaddset(&set, signal);
    return sigtimedwait(&set, &info, &(struct timespec){ 0 }) == signal && info.si_pid == 0;
}

/* A signal that was sent to the whole process group has reached the program already, and is not sent again.
 * There is one exception. SIGCONT and a stop signal cancel each other, so a relayed one that comes late may
 * cancel a newer one that the group got. Init then forgets that the group got it, so that it is relayed as
 * well. */
static int relay(const struct init *init, int signal) {
    static const int stops[] = { SIGTSTP, SIGTTIN, SIGTTOU };
    if (take_group_signal(signal) && is_in_outer_group(init->program))
        return 0;
    int result = kill(init->program, signal) < 0 ? -errno : 0;
    for (size_t i = 0; i < COUNT(stops); i++)
        if (signal == SIGCONT || signal == stops[i])
            take_group_signal(signal == SIGCONT ? stops[i] : SIGCONT);
    return result;
}

int sandbox_signal_group(const struct sandbox *sandbox, int signal) {
    return ask(sandbox, &(struct errand){ .kind = ERRAND_SIGNAL_GROUP, .signal = signal }, -1);
}

static int signal_group(const struct init *init, int signal) {
    AUTO_ARENA struct arena a = { 0 };
    task_vec processes = { 0 };
    if (!census_processes(init, &a, &processes))
        return -errno;
    VEC_FOR (process, &processes)
        if (is_in_outer_group(process->id) && kill(process->id, signal) < 0 && errno == EINVAL)
            return -EINVAL;
    return 0;
}

int sandbox_has_foreground(const struct sandbox *sandbox, int terminal) {
    return ask(sandbox, &(struct errand){ .kind = ERRAND_FOREGROUND }, terminal);
}

static int has_foreground(int terminal) {
    return tcgetpgrp(terminal) > 0; /* a group from outside has no number here */
}

int sandbox_is_waiting(const struct sandbox *sandbox) {
    return ask(sandbox, &(struct errand){ .kind = ERRAND_WAITING }, -1);
}

int sandbox_freeze(const struct sandbox *sandbox) {
    return ask(sandbox, &(struct errand){ .kind = ERRAND_FREEZE }, -1);
}

int sandbox_thaw(const struct sandbox *sandbox) {
    return ask(sandbox, &(struct errand){ .kind = ERRAND_THAW }, -1);
}

int sandbox_bind_private(const struct sandbox *sandbox, int socket, const char *cwd, const char *path,
                         mode_t mask) {
    struct errand errand = { .kind = ERRAND_BIND, .mask = mask };
    if ((size_t)snprintf(errand.cwd, sizeof errand.cwd, "%s", cwd) >= sizeof errand.cwd ||
        (size_t)snprintf(errand.path, sizeof errand.path, "%s", path) >= sizeof errand.path)
        return -ENAMETOOLONG;
    return ask(sandbox, &errand, socket);
}

/* Init's root is the bare tmpfs by now, so no link that the program swaps in can lead to a host folder. */
static int bind_private(const struct errand *errand, int socket) {
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    memcpy(address.sun_path, errand->path, sizeof address.sun_path);
    umask(errand->mask);
    if (errand->path[0] != '/' && chdir(errand->cwd) < 0)
        return -errno;
    int result = socket < 0 ? mknod(errand->path, S_IFSOCK | 0777, 0)
                            : bind(socket, (struct sockaddr *)&address, sizeof address);
    return result < 0 ? -errno : 0;
}

int sandbox_open_fuse(const struct sandbox *sandbox, int device) {
    return ask(sandbox, &(struct errand){ .kind = ERRAND_OPEN_FUSE }, device);
}

int sandbox_make_fuse(const struct sandbox *sandbox, int fuse, bool is_folder, unsigned attributes) {
    return ask(sandbox,
               &(struct errand){ .kind = ERRAND_MAKE_FUSE, .is_folder = is_folder, .attributes = attributes },
               fuse);
}

int sandbox_copy_own(const struct sandbox *sandbox, int fd, bool is_folder, unsigned attributes) {
    return ask(sandbox,
               &(struct errand){ .kind = ERRAND_COPY, .is_folder = is_folder, .attributes = attributes }, fd);
}

static int ask_at(const struct sandbox *sandbox, struct errand *errand, const char *path, int fd) {
    return (size_t)snprintf(errand->cwd, sizeof errand->cwd, "%s", path) < sizeof errand->cwd
               ? ask(sandbox, errand, fd)
               : -ENAMETOOLONG;
}

int sandbox_attach(const struct sandbox *sandbox, int tree, const char *path, bool is_folder) {
    return ask_at(sandbox, &(struct errand){ .kind = ERRAND_ATTACH, .is_folder = is_folder }, path, tree);
}

int sandbox_adopt(const struct sandbox *sandbox, int tree, const char *path) {
    return ask_at(sandbox, &(struct errand){ .kind = ERRAND_ATTACH, .is_folder = true, .is_untrusted = true },
                  path, tree);
}

int sandbox_detach(const struct sandbox *sandbox, const char *path) {
    return ask_at(sandbox, &(struct errand){ .kind = ERRAND_DETACH }, path, -1);
}

int sandbox_mounted(const struct sandbox *sandbox) {
    return ask(sandbox, &(struct errand){ .kind = ERRAND_MOUNTED }, -1);
}

static int outcome(int result) {
    return result < 0 ? -errno : 0;
}

bool errand_serve(struct init *init) {
    struct errand errand;
    AUTO_FD int fd = -1;
    if (message_receive(init->errands, &errand, sizeof errand, &fd, 1) < 0)
        return false;
    AUTO_FD int made = -1;
    int result = -EINVAL;
    switch (errand.kind) {
    case ERRAND_RELAY:
        result = relay(init, errand.signal);
        break;
    case ERRAND_SIGNAL_GROUP:
        result = signal_group(init, errand.signal);
        break;
    case ERRAND_FOREGROUND:
        result = has_foreground(fd);
        break;
    case ERRAND_SOCKET:
        made = socket(errand.domain, errand.type | SOCK_CLOEXEC, errand.protocol);
        result = outcome(made);
        break;
    case ERRAND_OPEN_FUSE:
        made = mounts_open_fuse(init, fd);
        result = outcome(made);
        break;
    case ERRAND_MAKE_FUSE:
        made = mounts_make_fuse(&errand, fd);
        result = outcome(made);
        break;
    case ERRAND_COPY:
        made = mounts_copy(init, &errand, fd);
        result = outcome(made);
        break;
    case ERRAND_ATTACH:
        result = outcome(mounts_attach(init, &errand, fd));
        break;
    case ERRAND_DETACH:
        result = outcome(mounts_detach(init, &errand));
        break;
    case ERRAND_MOUNTED:
        init->has_mounts = true;
        result = 0;
        break;
    case ERRAND_WAITING:
        result = waiting_check(init);
        break;
    case ERRAND_FREEZE:
        result = freezer_advance(init);
        break;
    case ERRAND_THAW:
        freezer_thaw(init);
        result = 0;
        break;
    case ERRAND_BIND:
        result = bind_private(&errand, fd);
        break;
    }
    fd_drop(&fd);
    if (made >= 0 && message_send(init->errands, &result, sizeof result, &made, 1) == 0)
        return true;
    if (made >= 0) /* any program of this user's can use up the descriptors that may be in flight */
        result = -errno;
    return message_send(init->errands, &result, sizeof result, NULL, 0) == 0;
}
