/* Replaces a program's socket with one from the other network namespace, so that the program cannot tell:
 * options, flags, duplicates and epoll registrations all carry over. None of this is a check. A program that
 * races with it only confuses itself. */

#include <errno.h>
#include <linux/kcmp.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <stdio.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "base/thread.h"
#include "monitor/core/call.h"

enum { SEND_BUFFER_LOCKED = 1, RECEIVE_BUFFER_LOCKED = 2, SMALL_TABLE = 256 };

static const int socket_options[] = {
    SO_REUSEADDR, SO_REUSEPORT, SO_KEEPALIVE, SO_LINGER, SO_RCVTIMEO, SO_SNDTIMEO, SO_OOBINLINE,
    SO_RCVLOWAT,  SO_PRIORITY,  SO_ZEROCOPY,  0
};
static const int tcp_options[] = { TCP_NODELAY,      TCP_CORK,     TCP_KEEPIDLE,
                                   TCP_KEEPINTVL,    TCP_KEEPCNT,  TCP_USER_TIMEOUT,
                                   TCP_DEFER_ACCEPT, TCP_SYNCNT,   TCP_NOTSENT_LOWAT,
                                   TCP_MAXSEG,       TCP_QUICKACK, TCP_CONGESTION,
                                   TCP_LINGER2,      TCP_FASTOPEN, 0 };
static const int ipv4_options[] = { IP_FREEBIND, IP_MTU_DISCOVER,         IP_RECVERR, IP_TOS,
                                    IP_TTL,      IP_BIND_ADDRESS_NO_PORT, 0 };
static const int ipv6_options[] = { IPV6_V6ONLY, IPV6_TCLASS, IPV6_UNICAST_HOPS, 0 };

/* Only what differs, since setting an option even to its default can change behaviour. */
static void copy_level(int from, int to, int level, const int *names) {
    for (; *names; names++) {
        char old[16] = { 0 };
        char fresh[16] = { 0 };
        socklen_t len = sizeof old;
        if (getsockopt(from, level, *names, old, &len) == 0 &&
            getsockopt(to, level, *names, fresh, &len) == 0 && memcmp(old, fresh, sizeof old) != 0)
            setsockopt(to, level, *names, old, len);
    }
}

static void copy_options(int from, int to) {
    copy_level(from, to, SOL_SOCKET, socket_options);
    copy_level(from, to, IPPROTO_TCP, tcp_options);
    copy_level(from, to, IPPROTO_IP, ipv4_options);
    copy_level(from, to, IPPROTO_IPV6, ipv6_options);
    /* The kernel doubles a buffer size as it is set. */
    int locks = socket_option(from, SOL_SOCKET, SO_BUF_LOCK);
    if (locks > 0 && (locks & SEND_BUFFER_LOCKED))
        socket_set_option(to, SOL_SOCKET, SO_SNDBUF, socket_option(from, SOL_SOCKET, SO_SNDBUF) / 2);
    if (locks > 0 && (locks & RECEIVE_BUFFER_LOCKED))
        socket_set_option(to, SOL_SOCKET, SO_RCVBUF, socket_option(from, SOL_SOCKET, SO_RCVBUF) / 2);
}

static int read_fdinfo(const struct call *call, int fd, struct buf *out) {
    char path[48];
    struct err gone;
    (void)snprintf(path, sizeof path, "/proc/%d/fdinfo/%d", call->tid, fd);
    return fd_read_file(AT_FDCWD, path, 256 * MIB, out, &gone);
}

struct registration {
    int epoll, number, old, fresh;
    struct epoll_event event;
};

/* A registration is keyed by file and descriptor number, so each socket must have the program's number here
 * too. Other threads may be using that number, so this one takes a table of its own. */
static void *register_fresh(void *context) {
    struct registration *r = context;
    if (unshare(CLONE_FILES) < 0)
        return NULL;
    int epoll = r->epoll == r->number ? dup(r->epoll) : r->epoll;
    int old = r->old == r->number ? dup(r->old) : r->old;
    if (dup2(r->fresh, r->number) >= 0)
        epoll_ctl(epoll, EPOLL_CTL_ADD, r->number, &r->event);
    if (dup2(old, r->number) >= 0)
        epoll_ctl(epoll, EPOLL_CTL_DEL, r->number, &r->event);
    close_range(0, ~0U, 0); /* the thread's end would do it only after the join */
    return NULL;
}

/* Moves the registration of descriptor `number` in the program's descriptor `epoll`, if there is one. */
static bool move_registration(const struct call *call, int epoll, int number, int fresh) {
    struct kcmp_epoll_slot slot = { (uint32_t)epoll, (uint32_t)number, 0 };
    if (syscall(SYS_kcmp, call->tid, call->tid, KCMP_EPOLL_TFD, number, &slot) != 0)
        return false;
    AUTO_BUF struct buf info = { 0 };
    AUTO_FD int copy = call_take_fd(call, epoll);
    char start[32];
    (void)snprintf(start, sizeof start, "\ntfd: %8d events: ", number);
    const char *line =
        copy < 0 || read_fdinfo(call, epoll, &info) < 0 ? NULL : strstr(buf_text(&info), start);
    const char *data = line ? strstr(line, "data: ") : NULL;
    if (!data)
        return false;
    struct epoll_event event = { (uint32_t)strtoul(line + strlen(start), NULL, 16),
                                 { .u64 = strtoull(data + strlen("data: "), NULL, 16) } };
    struct registration registration = { copy, number, call->socket, fresh, event };
    pthread_t thread = 0;
    struct err e;
    return thread_start(&thread, register_fresh, &registration, &e) == 0 && pthread_join(thread, NULL) == 0;
}

static int install(struct call *call, int fresh, int number) {
    AUTO_BUF struct buf info = { 0 };
    const char *flags = read_fdinfo(call, number, &info) < 0 ? NULL : strstr(buf_text(&info), "flags:");
    return flags
               ? call_replace_fd(call, number, fresh, strtoul(flags + strlen("flags:"), NULL, 8) & O_CLOEXEC)
               : -EBADF;
}

static long compare_files(const struct call *call, int one, int other) {
    return syscall(SYS_kcmp, call->tid, call->tid, KCMP_FILE, one, other);
}

/* Gives descriptor `number` the fresh socket, in the table and in each epoll. Looking for epolls among
 * thousands of connections is slow, so beyond the first descriptors it stops if the usual one had it. */
static int replace(struct call *call, int number, int fresh, long size) {
    int *last_epoll = &call_caller(call)->last_epoll;
    int usual = *last_epoll;
    if (move_registration(call, usual, number, fresh))
        size = MIN(size, SMALL_TABLE);
    for (int fd = 0; fd < size; fd++)
        if (fd != usual && move_registration(call, fd, number, fresh))
            *last_epoll = fd;
    return install(call, fresh, number);
}

/* Duplicates are looked for among the first descriptors, and near the socket's own: dup() takes the lowest
 * free number, as socket() did. */
static int carry_over(struct call *call, int number, int fresh) {
    long size = call_status(call, "FDSize", 10);
    for (int fd = 0; fd < size; fd++) {
        bool likely = fd < SMALL_TABLE || abs(fd - number) < SMALL_TABLE;
        bool duplicate = likely && fd != number && compare_files(call, number, fd) == 0;
        int result = duplicate ? replace(call, fd, fresh, size) : 0;
        if (result < 0)
            return result;
    }
    return replace(call, number, fresh, size);
}

int swap_socket(struct call *call, int fresh) {
    AUTO_FD int owned = fresh;
    int number = call_int(call, 0);
    if (fresh < 0)
        return fresh;
    copy_options(call->socket, fresh);
    if (fcntl(fresh, F_SETFL, fcntl(call->socket, F_GETFL) & O_NONBLOCK) < 0)
        return -errno;
    int result = carry_over(call, number, fresh);
    if (result < 0)
        return result;
    fd_drop(&call->socket);
    call->socket = fd_move(&owned);
    call->namespace = socket_namespace(call->socket);
    call->foreign = call->namespace != call->monitor->sandbox->network_cookie;
    return 0;
}
