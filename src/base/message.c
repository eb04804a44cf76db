#include "base/message.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

int message_pair(int *one, int *other, struct err *e) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return err_sys(e, "cannot make a channel");
    *one = ends[0];
    *other = ends[1];
    return 0;
}

union control {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(MESSAGE_MAX_FDS * sizeof(int))];
};

static int send_with(int socket, const void *bytes, size_t len, const int *fds, size_t fd_count, int flags) {
    union control control = { .bytes = { 0 } };
    struct iovec data = { (void *)bytes, len };
    struct msghdr message = { .msg_iov = &data, .msg_iovlen = 1 };
    if (fd_count > 0) {
        control.header.cmsg_len = CMSG_LEN(fd_count * sizeof *fds);
        control.header.cmsg_level = SOL_SOCKET;
        control.header.cmsg_type = SCM_RIGHTS;
        memcpy(control.bytes + CMSG_LEN(0), fds, fd_count * sizeof *fds);
        message.msg_control = &control;
        message.msg_controllen = CMSG_SPACE(fd_count * sizeof *fds);
    }
    return TEMP_FAILURE_RETRY(sendmsg(socket, &message, flags | MSG_NOSIGNAL)) < 0 ? -1 : 0;
}

int message_send(int socket, const void *bytes, size_t len, const int *fds, size_t fd_count) {
    return send_with(socket, bytes, len, fds, fd_count, 0);
}

int message_offer(int socket, const void *bytes, size_t len, const int *fds, size_t fd_count) {
    return send_with(socket, bytes, len, fds, fd_count, MSG_DONTWAIT);
}

static ssize_t receive_with(int socket, void *bytes, size_t len, int *fds, size_t fd_count, int flags) {
    union control control = { .bytes = { 0 } };
    struct iovec data = { bytes, len };
    /* The kernel closes any descriptor that does not fit. */
    struct msghdr message = { .msg_iov = &data,
                              .msg_iovlen = 1,
                              .msg_control = &control,
                              .msg_controllen = CMSG_LEN(fd_count * sizeof *fds) };
    for (size_t i = 0; i < fd_count; i++)
        fds[i] = -1;
    ssize_t got = TEMP_FAILURE_RETRY(recvmsg(socket, &message, flags | MSG_CMSG_CLOEXEC));
    if (got < 0)
        return -1;
    if (fd_count > 0 && control.header.cmsg_type == SCM_RIGHTS && control.header.cmsg_len > CMSG_LEN(0))
        memcpy(fds, control.bytes + CMSG_LEN(0), control.header.cmsg_len - CMSG_LEN(0));
    return got;
}

int message_receive(int socket, void *bytes, size_t len, int *fds, size_t fd_count) {
    ssize_t got = receive_with(socket, bytes, len, fds, fd_count, 0);
    if (got >= 0 && (size_t)got != len)
        errno = EPIPE;
    return (size_t)got == len ? 0 : -1;
}

ssize_t message_take(int socket, void *bytes, size_t room, int *fds, size_t fd_count) {
    return receive_with(socket, bytes, room, fds, fd_count, MSG_DONTWAIT | MSG_TRUNC);
}
