/* Sends that may name an address. A unix datagram socket can send to any path without connecting, and a
 * filter can see neither which socket a descriptor is nor into a message header. So where host sockets may be
 * in view, these calls come here, and the monitor sends on the program's behalf. None may continue, even
 * while no datagram socket exists: another thread could make or receive one before the kernel resumes the
 * call. UDP sends come here too, so that the relay is ready for them. */

#include <errno.h>
#include <limits.h>
#include <linux/netlink.h>
#include <stdalign.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "monitor/core/worker.h"
#include "monitor/net/sockets.h"

enum { STREAM_CHUNK = 256 * 1024, MAX_DATAGRAM = 4 * 1024 * 1024, MAX_BATCH = 64 };

struct message {
    struct arena arena;
    struct msghdr header; /* of the monitor's copy */
    struct iovec data;
    size_t total; /* the caller's bytes in all, of which `data` holds those next after the call's progress */
    VEC(int) fds;
};

static void message_done(struct message *message) {
    VEC_FOR (fd, &message->fds)
        fd_drop(fd);
    arena_done(&message->arena);
}

static int copy_data(struct call *call, const struct iovec *parts, size_t count, struct message *out) {
    for (size_t i = 0; i < count; i++) {
        if (parts[i].iov_len > SSIZE_MAX)
            return -EINVAL;
        out->total = MIN(out->total + parts[i].iov_len, (size_t)INT_MAX);
    }
    if (call->type != SOCK_STREAM && out->total > MAX_DATAGRAM)
        return -EMSGSIZE;
    size_t wanted = out->total - MIN(call->progress, out->total);
    wanted = call->type == SOCK_STREAM ? MIN(wanted, (size_t)STREAM_CHUNK) : wanted;
    char *bytes = arena_alloc(&out->arena, wanted, 1);
    out->data = (struct iovec){ bytes, wanted };
    for (size_t i = 0, skip = call->progress, done = 0; i < count && done < wanted; i++) {
        size_t skipped = MIN(skip, parts[i].iov_len);
        size_t len = MIN(parts[i].iov_len - skipped, wanted - done);
        int result = call_read(call, (uintptr_t)parts[i].iov_base + skipped, bytes + done, len);
        if (result < 0)
            return result;
        skip -= skipped;
        done += len;
    }
    return 0;
}

/* The control data that the worker was last given. */
static struct order order = { .kind = ORDER_PARSE_CONTROL };

/* Has the worker take the control data apart. A program tends to send the same again, and then the worker's
 * last answer serves. Returns that answer, or NULL with *error set. */
static const struct control_data *parse_control(const struct call *call, const struct msghdr *theirs,
                                                int *error) {
    static struct worker_answer answer;
    struct worker *worker = call->monitor->workers[JOB_CONTROL];
    size_t len = theirs->msg_controllen;
    char bytes[CONTROL_BYTES];
    *error = len > sizeof bytes ? -ENOBUFS : call_read(call, (uintptr_t)theirs->msg_control, bytes, len);
    if (*error < 0)
        return NULL;
    if (!worker || answer.result < 0 || len != order.control.len ||
        memcmp(bytes, order.control.bytes, len) != 0) {
        order.control.len = len;
        memcpy(order.control.bytes, bytes, len);
        *error = worker_ask(worker ? worker : worker_add(call->monitor, JOB_CONTROL, NULL, 0, 0), &order,
                            ORDER_SIZE(control), &answer);
    }
    return *error < 0 ? NULL : &answer.control;
}

static void add_control(struct message *out, int level, int type, const void *data, size_t len) {
    struct cmsghdr *item = (void *)((char *)out->header.msg_control + out->header.msg_controllen);
    *item = (struct cmsghdr){ CMSG_LEN(len), level, type };
    memcpy((char *)item + CMSG_LEN(0), data, len);
    out->header.msg_controllen += CMSG_SPACE(len);
}

/* Descriptor numbers and credentials mean something else in the monitor, so they are translated. An "option"
 * that is one of the two would send the monitor's own descriptors, or any credentials. */
static int copy_control(const struct call *call, const struct msghdr *theirs, struct message *out) {
    int result = 0;
    const struct control_data *parts =
        theirs->msg_controllen && !call->progress ? parse_control(call, theirs, &result) : NULL;
    if (!parts || parts->fd_count > COUNT(parts->fds) || parts->option_count > COUNT(parts->options))
        return parts ? -EINVAL : result;
    out->header.msg_control = arena_alloc(&out->arena, CONTROL_BYTES, 1);
    for (size_t i = 0; i < parts->fd_count; i++) {
        if ((result = call_take_fd(call, parts->fds[i])) < 0)
            return result;
        VEC_PUSH(&out->arena, &out->fds, result);
    }
    if (out->fds.len > 0)
        add_control(out, SOL_SOCKET, SCM_RIGHTS, out->fds.items, out->fds.len * sizeof(int));
    if (parts->has_credentials)
        add_control(out, SOL_SOCKET, SCM_CREDENTIALS, &(struct ucred){ getpid(), geteuid(), getegid() },
                    sizeof(struct ucred));
    for (const struct control_option *o = parts->options; o < parts->options + parts->option_count; o++) {
        if ((size_t)o->offset + o->len > order.control.len ||
            out->header.msg_controllen + CMSG_SPACE(o->len) > CONTROL_BYTES ||
            (o->level == SOL_SOCKET && (o->type == SCM_RIGHTS || o->type == SCM_CREDENTIALS)))
            return -EINVAL;
        add_control(out, o->level, o->type, order.control.bytes + o->offset, o->len);
    }
    return 0;
}

static int copy_address(struct call *call, uint64_t from, int len, struct message *out) {
    if (!from || len == 0)
        return 0;
    int result = call_read_address(call, from, len);
    if (result < 0)
        return result;
    if (call->domain == AF_NETLINK) {
        /* With an address, the kernel would judge the request by the monitor's capabilities alone. */
        const struct sockaddr_nl *to = (const void *)&call->address.storage;
        return to->nl_pid == 0 && to->nl_groups == 0 ? 0 : -EPERM;
    }
    if (call->type == SOCK_DGRAM)
        result = sockets_aim(call, false);
    out->header.msg_name = &call->address.storage;
    out->header.msg_namelen = call->address.len;
    return result;
}

/* `index` counts the messages of a sendmmsg. */
static int copy_message(struct call *call, size_t index, struct message *out) {
    const __u64 *args = call->data.args;
    if (call->data.nr == SYS_sendto) {
        const struct iovec part = call_span(args[1], args[2]);
        int result = copy_data(call, &part, 1, out);
        return result < 0 ? result : copy_address(call, args[4], call_int(call, 5), out);
    }
    struct msghdr theirs;
    int result = call_read(call, args[1] + index * sizeof(struct mmsghdr), &theirs, sizeof theirs);
    if (result < 0 || theirs.msg_iovlen > IOV_MAX)
        return result < 0 ? result : -EMSGSIZE;
    struct iovec *parts = arena_alloc(&out->arena, theirs.msg_iovlen, sizeof *parts);
    result = call_read(call, (uintptr_t)theirs.msg_iov, parts, theirs.msg_iovlen * sizeof *parts);
    if (result == 0)
        result = copy_data(call, parts, theirs.msg_iovlen, out);
    if (result == 0)
        result = copy_control(call, &theirs, out);
    int name_len = MIN((int)theirs.msg_namelen, (int)sizeof call->address.storage);
    return result < 0 ? result : copy_address(call, (uintptr_t)theirs.msg_name, name_len, out);
}

static int flags_of(const struct call *call) {
    return call_int(call, call->data.nr == SYS_sendmsg ? 2 : 3);
}

/* Sends what fits of one message, adding to the call's progress. -EAGAIN means that some is left. */
static int send_message(struct call *call, size_t index) {
    for (;;) {
        CLEANUP(message_done) struct message message = { .header = { .msg_iovlen = 1 } };
        message.header.msg_iov = &message.data;
        int result = copy_message(call, index, &message);
        if (result < 0)
            return result;
        ssize_t sent = sendmsg(call->socket, &message.header, flags_of(call) | MSG_DONTWAIT | MSG_NOSIGNAL);
        if (sent < 0)
            return -errno;
        call->progress += (size_t)sent;
        if (call->progress >= message.total)
            return 0;
        if ((size_t)sent < message.data.iov_len)
            return -EAGAIN;
    }
}

/* Reports the first message of a sendmmsg, which is done, and sends those after it that need no waiting. */
static long finish_batch(struct call *call) {
    size_t count = call->type == SOCK_STREAM ? 1 : MIN((unsigned)call_int(call, 2), (unsigned)MAX_BATCH);
    size_t done = 0;
    do {
        unsigned len = (unsigned)call->progress;
        uint64_t field =
            call->data.args[1] + done * sizeof(struct mmsghdr) + offsetof(struct mmsghdr, msg_len);
        if (call_write(call, field, &len, sizeof len) < 0)
            return -EFAULT;
        call->progress = 0;
    } while (++done < count && send_message(call, done) == 0);
    return (long)done;
}

static long attempt_send(struct call *call) {
    bool batch = call->data.nr == SYS_sendmmsg;
    int result = send_message(call, 0);
    bool blocking = !(flags_of(call) & MSG_DONTWAIT) && !(fcntl(call->socket, F_GETFL) & O_NONBLOCK);
    if (result == -EAGAIN && blocking && !(batch && call->progress > 0)) {
        /* An unconnected datagram socket polls as writable even while its receiver is full. */
        return parking_enter(call, attempt_send, call->type != SOCK_DGRAM,
                             call->progress ? (long)call->progress : -EAGAIN);
    }
    if (result == 0 || call->progress > 0)
        return batch ? finish_batch(call) : (long)call->progress;
    if (result == -EPIPE && call->type == SOCK_STREAM && !(flags_of(call) & MSG_NOSIGNAL)) {
        long process = call_status(call, "Tgid", 10);
        if (process > 0)
            tgkill((pid_t)process, call->tid, SIGPIPE);
    }
    return result;
}

long send_serve(struct call *call) {
    int result = call_take_socket(call);
    if (result < 0)
        return result;
    if (flags_of(call) & MSG_ZEROCOPY) /* the pages would be the monitor's, which it frees at once */
        return -ENOBUFS;
    return call->data.nr == SYS_sendmmsg && call_int(call, 2) == 0 ? 0 : attempt_send(call);
}
