/* Neighbouring calls with the same treatment share a range, and a binary search finds the range. That keeps
 * the program near 200 instructions, which matters because the kernel compiles it at every start. Nothing
 * here kills: a refused call returns an error. */
#include "sandbox/filter.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/ioprio.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/personality.h>
#include <sys/resource.h>

#include "trace/filecalls.h"

enum { SOCKET_TYPE_MASK = 0xf };

#define NAMESPACES                                                                                           \
    (CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWPID | CLONE_NEWIPC | CLONE_NEWUTS | CLONE_NEWCGROUP |            \
     CLONE_NEWNET)

static label fail(struct filter *f, uint32_t code) {
    return bpf_return(&f->bpf, SECCOMP_RET_ERRNO | code);
}

static label if_bits(struct filter *f, size_t argument, uint32_t bits, label yes, label no) {
    return bpf_argument(&f->bpf, argument, bpf_if(&f->bpf, BPF_JSET, bits, yes, no));
}

static label if_equal(struct filter *f, size_t argument, uint32_t value, label yes, label no) {
    return bpf_argument(&f->bpf, argument, bpf_if(&f->bpf, BPF_JEQ, value, yes, no));
}

static label check_fork(struct filter *f) {
    return f->plan->paths.may_spawn ? f->allow : f->notify;
}

static label check_clone(struct filter *f) {
    return if_bits(f, 0, NAMESPACES, f->refuse, if_bits(f, 0, CLONE_THREAD, f->allow, check_fork(f)));
}

static label check_ioctl(struct filter *f) {
    static const uint32_t refused[] = { TIOCSTI, TIOCLINUX, TIOCSETD };
    label next = f->plan->has_terminal ? bpf_if(&f->bpf, BPF_JEQ, TIOCSPGRP, f->notify, f->allow) : f->allow;
    for (size_t i = 0; i < COUNT(refused); i++)
        next = bpf_if(&f->bpf, BPF_JEQ, refused[i], f->refuse, next);
    return bpf_argument(&f->bpf, 1, next);
}

static label check_personality(struct filter *f) {
    label change = bpf_if(&f->bpf, BPF_JSET, ~(uint32_t)(PER_LINUX32 | UNAME26 | ADDR_NO_RANDOMIZE),
                          f->notify, f->allow);
    return if_equal(f, 0, UINT32_MAX, f->allow, change);
}

/* "My own process group" is the supervisor's, with the caller's other processes in it. */
static label check_own_group(struct filter *f, uint32_t group_selector) {
    return if_equal(f, 0, group_selector, if_equal(f, 1, 0, f->refuse, f->allow), f->allow);
}

static label by_socket_type(struct filter *f, label stream, label datagram, label packets, label other) {
    label next = bpf_if(&f->bpf, BPF_JEQ, SOCK_SEQPACKET, packets, other);
    next = bpf_if(&f->bpf, BPF_JEQ, SOCK_DGRAM, datagram, next);
    next = bpf_if(&f->bpf, BPF_JEQ, SOCK_STREAM, stream, next);
    return bpf_argument(&f->bpf, 1, bpf_mask(&f->bpf, SOCKET_TYPE_MASK, next));
}

static label by_protocol(struct filter *f, uint32_t protocol, label yes, label no) {
    return if_equal(f, 2, 0, yes, bpf_if(&f->bpf, BPF_JEQ, protocol, yes, no));
}

static label check_socket(struct filter *f) {
    label unsupported = fail(f, EPROTONOSUPPORT);
    label tcp = by_protocol(f, IPPROTO_TCP, f->plan->has_tcp ? f->notify : f->allow, unsupported);
    label udp = by_protocol(f, IPPROTO_UDP, f->allow, unsupported);
    label internet = by_socket_type(f, tcp, udp, unsupported, f->refuse);
    label netlink = if_equal(f, 2, NETLINK_ROUTE, f->allow, unsupported);

    label next = bpf_if(&f->bpf, BPF_JEQ, AF_NETLINK, netlink, fail(f, EAFNOSUPPORT));
    next = bpf_if(&f->bpf, BPF_JEQ, AF_UNIX, f->allow, next);
    next = bpf_if(&f->bpf, BPF_JEQ, AF_INET6, internet, next);
    return if_equal(f, 0, AF_INET, internet, next);
}

/* A Fast Open send is a connect that the broker would not see. */
static label check_send(struct filter *f, size_t flags, label next) {
    return if_bits(f, flags, MSG_FASTOPEN, fail(f, EOPNOTSUPP), next);
}

static label check_sendmsg(struct filter *f, size_t flags) {
    return check_send(f, flags, f->plan->shows_host_sockets || f->plan->has_udp ? f->notify : f->allow);
}

/* The kernel ignores an address of length zero. Where no host socket shows, only an IP address matters. */
static label check_sendto(struct filter *f) {
    uint32_t shortest = f->plan->shows_host_sockets ? 1 : sizeof(struct sockaddr_in);
    return check_send(f, 3,
                      bpf_argument(&f->bpf, 5, bpf_if(&f->bpf, BPF_JGE, shortest, f->notify, f->allow)));
}

static label refuse_options(struct filter *f, uint32_t level, const uint32_t *names, label next) {
    label rest = f->allow;
    for (; *names; names++)
        rest = bpf_if(&f->bpf, BPF_JEQ, *names, f->refuse, rest);
    return bpf_if(&f->bpf, BPF_JEQ, level, bpf_argument(&f->bpf, 2, rest), next);
}

/* On a socket of the host's, these send packets elsewhere than to the address that was checked. */
static label check_option(struct filter *f) {
    static const uint32_t ipv4[] = { IP_OPTIONS, IP_ADD_SOURCE_MEMBERSHIP, MCAST_JOIN_GROUP,
                                     MCAST_JOIN_SOURCE_GROUP, 0 };
    static const uint32_t ipv6[] = { IPV6_RTHDR,       IPV6_2292RTHDR,          IPV6_2292PKTOPTIONS,
                                     MCAST_JOIN_GROUP, MCAST_JOIN_SOURCE_GROUP, 0 };
    static const uint32_t any[] = { SO_BINDTODEVICE, SO_BINDTOIFINDEX, 0 };
    static const uint32_t tcp[] = { TCP_FASTOPEN_CONNECT, 0 };
    if (!f->plan->has_tcp &&
        !f->plan->shows_host_sockets) /* it has no host socket, and cannot be passed one */
        return f->allow;
    label next = refuse_options(f, IPPROTO_IP, ipv4, f->allow);
    next = refuse_options(f, IPPROTO_IPV6, ipv6, next);
    next = refuse_options(f, SOL_SOCKET, any, next);
    next = refuse_options(f, IPPROTO_TCP, tcp, next);
    next = bpf_argument(&f->bpf, 1, next);
    return f->plan->has_peers ? if_equal(f, 1, SOL_SOCKET, if_equal(f, 2, SO_LINGER, f->notify, next), next)
                              : next;
}

static label check_mode(struct filter *f, size_t mode) {
    return if_bits(f, mode, S_ISUID | S_ISGID, f->refuse, f->allow);
}

/* The mode is only read, and only set by callers, when a file may be created. */
static label check_open(struct filter *f, size_t flags) {
    label next = if_bits(f, flags, O_CREAT | (O_TMPFILE & ~O_DIRECTORY), check_mode(f, flags + 1), f->allow);
    if (!f->guard_truncate)
        return next;
    label truncating = bpf_if(&f->bpf, BPF_JEQ, O_TRUNC | O_ACCMODE, f->refuse, next);
    truncating = bpf_if(&f->bpf, BPF_JEQ, O_TRUNC | O_RDONLY, f->refuse, truncating);
    return bpf_argument(&f->bpf, flags, bpf_mask(&f->bpf, O_TRUNC | O_ACCMODE, truncating));
}

static label compile_treatment(struct filter *f, enum treatment treatment) {
    switch (treatment) {
    case CALL_ALLOW:
        return f->allow;
    case CALL_ABSENT:
        return f->absent;
    case CALL_FORK:
        return check_fork(f);
    case CALL_CLONE:
        return check_clone(f);
    case CALL_UNSHARE:
        return if_bits(f, 0, ~(uint32_t)(CLONE_FS | CLONE_FILES | CLONE_SYSVSEM), f->notify, f->allow);
    case CALL_IOCTL:
        return check_ioctl(f);
    case CALL_SECCOMP: /* a listener of the program's own could answer in the broker's place */
        return if_bits(f, 1, SECCOMP_FILTER_FLAG_NEW_LISTENER, f->refuse, f->allow);
    case CALL_PERSONALITY:
        return check_personality(f);
    case CALL_KILL:
        return if_equal(f, 0, 0, f->notify, f->allow);
    case CALL_LIMITS: /* the kernel lets any process of the same user lower init's limits, and so end it */
        return if_equal(f, 0, 1, f->refuse, f->allow);
    case CALL_PRIORITY:
        return check_own_group(f, PRIO_PGRP);
    case CALL_IO_PRIORITY:
        return check_own_group(f, IOPRIO_WHO_PGRP);
    case CALL_SOCKET:
        return check_socket(f);
    case CALL_OPTION:
        return check_option(f);
    case CALL_SENDTO:
        return check_sendto(f);
    case CALL_SENDMSG:
        return check_sendmsg(f, 2);
    case CALL_SENDMMSG:
        return check_sendmsg(f, 3);
    case CALL_MODE_SECOND:
        return check_mode(f, 1);
    case CALL_MODE_THIRD:
        return check_mode(f, 2);
    case CALL_OPEN:
        return check_open(f, 1);
    case CALL_OPENAT:
        return check_open(f, 2);
    case CALL_TRUNCATE:
        return f->guard_truncate ? f->refuse : f->allow;
    default:
        return f->notify;
    }
}

/* A call that names a file is passed through the observer wherever it would be allowed. The C library's
 * fstat() is such a call with an empty path, and too common to stop for. */
static label compile_watched(struct filter *f, enum treatment treatment, const struct file_call *shape) {
    label allow = f->allow;
    f->allow = f->trace;
    label watched = compile_treatment(f, treatment);
    f->allow = allow;
    return shape->empty_flags && watched == f->trace
               ? if_bits(f, shape->empty_flags - 1U, AT_EMPTY_PATH, allow, watched)
               : watched;
}

struct sock_fprog filter_compile(struct filter *f, const struct plan *plan, bool guard_truncate) {
    f->plan = plan;
    f->guard_truncate = guard_truncate;
    f->refuse = fail(f, EPERM);
    f->absent = fail(f, ENOSYS);
    f->trace = plan->explains ? bpf_return(&f->bpf, SECCOMP_RET_TRACE) : 0;
    f->notify = bpf_return(&f->bpf, SECCOMP_RET_USER_NOTIF);
    f->allow = bpf_return(&f->bpf, SECCOMP_RET_ALLOW);

    /* The last range is all that lies past the table, which includes the x32 calls. */
    struct bpf_range ranges[SYSCALL_LIMIT + 1];
    size_t count = 0;
    for (uint32_t number = 0; number <= SYSCALL_LIMIT; number++) {
        enum treatment treatment = number < SYSCALL_LIMIT ? plan->syscalls.treatment[number] : CALL_ABSENT;
        if (!f->targets[treatment])
            f->targets[treatment] = compile_treatment(f, treatment);
        const struct file_call *shape = plan->explains ? file_call_of((int)number) : NULL;
        label target = shape ? compile_watched(f, treatment, shape) : f->targets[treatment];
        bpf_extend(ranges, &count, number, target);
    }
    return bpf_finish(&f->bpf, ranges, count, f->absent);
}
