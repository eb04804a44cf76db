#include "harness.h"

#include <errno.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/fd.h"

static bool is_isolated;

static int write_own(const char *path, const char *text, struct err *e) {
    AUTO_FD int fd = fd_open(AT_FDCWD, path, O_WRONLY, 0, 0);
    return fd < 0 || write(fd, text, strlen(text)) < 0 ? err_sys(e, "cannot write to %s", path) : 0;
}

int harness_isolate(struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const char *user = arena_printf(&a, "1000 %u 1", geteuid());
    const char *group = arena_printf(&a, "1000 %u 1", getegid());
    struct ifreq loopback = { .ifr_name = "lo", .ifr_flags = IFF_UP };
    struct rlimit files;
    if (unshare(CLONE_NEWUSER | CLONE_NEWNET) < 0)
        return err_sys(e, "cannot make user and network namespaces");
    if (write_own("/proc/self/setgroups", "deny", e) < 0 || write_own("/proc/self/uid_map", user, e) < 0 ||
        write_own("/proc/self/gid_map", group, e) < 0)
        return -1;
    AUTO_FD int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (ioctl(fd, SIOCSIFFLAGS, &loopback) < 0)
        return err_sys(e, "cannot bring up a loopback");
    REQUIRE(getrlimit(RLIMIT_NOFILE, &files) == 0 &&
            setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max }) == 0);
    is_isolated = true;
    return 0;
}

uint32_t script_number(struct cursor *script, size_t len) {
    uint64_t number = 0;
    return cursor_little(script, MIN(len, script->left), &number) ? (uint32_t)number : 0;
}

struct cursor script_bytes(struct cursor *script, size_t width) {
    struct cursor part;
    size_t len = script_number(script, width);
    REQUIRE(cursor_split(script, MIN(len, script->left), &part));
    return part;
}

const struct request_shape request_shapes[REQUEST_KINDS] = {
    [REQUEST_ANSWER] = { JOB_COUNT, REQUEST_SIZE(answer), false },
    [REQUEST_LOOK_UP] = { JOB_RESOLVER, REQUEST_SIZE(look_up), true },
    [REQUEST_STAND_IN] = { JOB_RELAY, REQUEST_SIZE(flow), true },
    [REQUEST_OPEN_FLOW] = { JOB_RELAY, REQUEST_SIZE(flow), true },
    [REQUEST_CLOSE_FLOW] = { JOB_RELAY, REQUEST_SIZE(number), false },
    [REQUEST_SEND] = { JOB_RELAY, REQUEST_DATAGRAM_SIZE, false },
    [REQUEST_SEND_BACK] = { JOB_RELAY, REQUEST_DATAGRAM_SIZE, false },
    [REQUEST_READ_ONLY_FILE] = { JOB_PORTAL, REQUEST_BARE_SIZE, true },
    [REQUEST_READ_ONLY_FOLDER] = { JOB_PORTAL, REQUEST_BARE_SIZE, true },
    [REQUEST_PACK] = { JOB_PORTAL, REQUEST_BARE_SIZE, true },
    [REQUEST_UNPACK] = { JOB_PORTAL, REQUEST_BARE_SIZE, true },
    [REQUEST_DROP] = { JOB_PORTAL, REQUEST_SIZE(word), true },
    [REQUEST_FETCH] = { JOB_PORTAL, REQUEST_BARE_SIZE, true },
    [REQUEST_PICK] = { JOB_PORTAL, REQUEST_SIZE(pick), true },
    [REQUEST_WITHDRAW_PICK] = { JOB_PORTAL, REQUEST_SIZE(number), false },
    [REQUEST_OFFER] = { JOB_PORTAL, REQUEST_SIZE(offer), true },
    [REQUEST_REVOKE] = { JOB_PORTAL, REQUEST_SIZE(word), true },
    [REQUEST_SPAWN] = { JOB_PORTAL, REQUEST_SIZE(word), true },
    [REQUEST_READY] = { JOB_NOTICES, REQUEST_BARE_SIZE, false },
    [REQUEST_SIGNAL] = { JOB_SPAWNER, REQUEST_SIZE(number), false },
    [REQUEST_INSPECT] = { JOB_EXPLAINER, REQUEST_SIZE(inspect), true },
    [REQUEST_DENIAL] = { JOB_EXPLAINER, REQUEST_SIZE(denial), true },
    [REQUEST_GIVE_UP] = { JOB_COUNT, REQUEST_SIZE(word), false },
};

bool request_is_in_order(enum worker_job job, const struct request *request, size_t size) {
    if (size < REQUEST_BARE_SIZE || request->kind >= REQUEST_KINDS)
        return false;
    const struct request_shape *shape = &request_shapes[request->kind];
    bool has_datagram = request->kind == REQUEST_SEND || request->kind == REQUEST_SEND_BACK;
    return (shape->job == job || shape->job == JOB_COUNT) && size >= shape->size &&
           size - shape->size <= (has_datagram ? DATAGRAM_BYTES : 0);
}

/* Every run begins with this, so none can begin in the host's network. */
size_t harness_count_fds(void) {
    size_t count = 0;
    REQUIRE(is_isolated);
    for (int fd = 0; fd < HARNESS_MAX_FD; fd++)
        count += fcntl(fd, F_GETFD) >= 0;
    return count;
}

bool harness_is_readable(int fd, int patience_ms) {
    return TEMP_FAILURE_RETRY(poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, patience_ms)) == 1;
}

bool harness_turn(struct loop *loop) {
    struct epoll_event event;
    if (TEMP_FAILURE_RETRY(epoll_wait(loop->epoll_fd, &event, 1, 0)) != 1)
        return false;
    const struct watch *watch = event.data.ptr;
    watch->ready(watch->context);
    return true;
}

int harness_bind(int type, const struct peer *where) {
    const struct socket_address address = peer_format(where, peer_domain(where));
    AUTO_FD int fd = socket(peer_domain(where), type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (socket_set_option(fd, IPPROTO_IP, IP_FREEBIND, 1) < 0 ||
        socket_set_option(fd, SOL_SOCKET, SO_REUSEADDR, type == SOCK_STREAM) < 0 ||
        bind(fd, &address.any, address.len) < 0)
        return -1;
    return fd_move(&fd);
}

void harness_send_to(int socket, struct cursor bytes, const struct peer *to) {
    const struct socket_address address = peer_format(to, peer_domain(to));
    sendto(socket, bytes.at, bytes.left, 0, &address.any, address.len);
}
