#include "helpers/gateway/pump.h"

#include <errno.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"

enum { BUFFER_BYTES = 16 * 1024, PIPE_BYTES = 64 * 1024 };

/* What a transfer returns if it moved nothing and did not meet the end. */
enum { BROKEN = -1, WAITING = -2 };

enum stage { STAGE_READ, STAGE_WRITE, STAGE_FINISH, STAGE_DONE };

/* One direction. It reads again only when it has written all that it holds. */
struct flow {
    const struct pump_end *from, *to;
    enum stage stage;
    short awaited; /* poll events: of `from` in STAGE_READ, and otherwise of `to` */
    int pipe[2];   /* once it is open, it takes the place of the buffer */
    size_t held, sent;
    char buffer[BUFFER_BYTES];
};

static ssize_t plain_outcome(struct flow *flow, ssize_t result, short awaited) {
    flow->awaited = awaited;
    if (result >= 0)
        return result;
    return errno == EAGAIN || errno == EINTR ? WAITING : BROKEN;
}

static ssize_t tls_outcome(struct flow *flow, SSL *tls, int result) {
    if (result > 0)
        return result;
    int error = SSL_get_error(tls, result);
    ERR_clear_error();
    flow->awaited = error == SSL_ERROR_WANT_WRITE ? POLLOUT : POLLIN;
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE)
        return WAITING;
    return error == SSL_ERROR_ZERO_RETURN ? 0 : BROKEN;
}

static ssize_t take(struct flow *flow) {
    const struct pump_end *from = flow->from;
    if (from->tls)
        return tls_outcome(flow, from->tls, SSL_read(from->tls, flow->buffer, BUFFER_BYTES));
    /* A pipe costs two descriptors, so only a flow that has filled its buffer gets one, and it can do
     * without. */
    bool wants_pipe = flow->held == BUFFER_BYTES && flow->pipe[0] < 0 && !flow->to->tls;
    if (flow->pipe[0] >= 0 || (wants_pipe && pipe2(flow->pipe, O_CLOEXEC | O_NONBLOCK) == 0))
        return plain_outcome(flow, splice(from->fd, NULL, flow->pipe[1], NULL, PIPE_BYTES, SPLICE_F_NONBLOCK),
                             POLLIN);
    return plain_outcome(flow, read(from->fd, flow->buffer, BUFFER_BYTES), POLLIN);
}

static ssize_t give(struct flow *flow) {
    const struct pump_end *to = flow->to;
    size_t len = flow->held - flow->sent;
    if (to->tls)
        return tls_outcome(flow, to->tls, SSL_write(to->tls, flow->buffer + flow->sent, (int)len));
    if (flow->pipe[0] >= 0)
        return plain_outcome(flow, splice(flow->pipe[0], NULL, to->fd, NULL, len, SPLICE_F_NONBLOCK),
                             POLLOUT);
    return plain_outcome(flow, write(to->fd, flow->buffer + flow->sent, len), POLLOUT);
}

/* This and the next two return false if they must wait. */
static bool step_read(struct flow *flow, struct flow *opposite) {
    ssize_t len = take(flow);
    if (len == BROKEN) {
        flow->stage = opposite->stage = STAGE_DONE;
    } else if (len != WAITING) {
        flow->stage = len ? STAGE_WRITE : STAGE_FINISH;
        flow->held = (size_t)len;
        flow->sent = 0;
    }
    return len != WAITING;
}

/* A peer that has stopped reading may already have sent an explanation, so the opposite flow goes on. */
static bool step_write(struct flow *flow) {
    ssize_t len = give(flow);
    if (len == WAITING)
        return false;
    if (len <= 0) {
        flow->stage = STAGE_DONE;
        return true;
    }
    flow->sent += (size_t)len;
    if (flow->sent == flow->held)
        flow->stage = STAGE_READ;
    return true;
}

/* A stream that was cut off, with no close_notify, must not be passed on as one that is complete. */
static bool step_finish(struct flow *flow) {
    bool was_cut = flow->from->tls && BIO_eof(SSL_get_rbio(flow->from->tls));
    if (flow->to->tls && !was_cut) {
        int result = SSL_shutdown(flow->to->tls);
        if (result < 0 && tls_outcome(flow, flow->to->tls, result) == WAITING)
            return false;
    }
    shutdown(flow->to->fd, SHUT_WR);
    flow->stage = STAGE_DONE;
    return true;
}

static bool advance(struct flow *flow, struct flow *opposite) {
    bool moved = flow->stage == STAGE_READ && step_read(flow, opposite);
    moved |= flow->stage == STAGE_WRITE && step_write(flow);
    moved |= flow->stage == STAGE_FINISH && step_finish(flow);
    return moved;
}

static bool await(struct flow flows[2]) {
    struct pollfd ends[2];
    for (size_t i = 0; i < 2; i++) {
        const struct flow *outward = &flows[i];
        const struct flow *inward = &flows[1 - i];
        int events = (outward->stage == STAGE_READ ? outward->awaited : 0) |
                     (inward->stage == STAGE_WRITE || inward->stage == STAGE_FINISH ? inward->awaited : 0);
        /* Even with no events, poll() tells of a peer that is gone, and an idle flow toward it can end. */
        bool matters = events || inward->stage != STAGE_DONE;
        ends[i] = (struct pollfd){ .fd = matters ? outward->from->fd : -1, .events = (short)events };
    }
    if (poll(ends, 2, -1) < 0)
        return errno == EINTR;
    for (size_t i = 0; i < 2; i++)
        if (ends[i].revents & (POLLERR | POLLHUP | POLLNVAL))
            flows[1 - i].stage = STAGE_DONE;
    return true;
}

void pump_run(struct pump_end one, struct pump_end other) {
    const struct pump_end ends[2] = { one, other };
    AUTO_FREE struct flow *flows = mem_alloc(2, sizeof *flows);
    for (size_t i = 0; i < 2; i++) {
        flows[i].from = &ends[i];
        flows[i].to = &ends[1 - i];
        flows[i].pipe[0] = flows[i].pipe[1] = -1;
        /* Otherwise a peer that shuts only its socket could no longer be written to. */
        if (ends[i].tls)
            SSL_set_options(ends[i].tls, SSL_OP_IGNORE_UNEXPECTED_EOF);
    }
    ERR_clear_error();
    while (flows[0].stage != STAGE_DONE || flows[1].stage != STAGE_DONE) {
        bool moved = advance(&flows[0], &flows[1]);
        moved |= advance(&flows[1], &flows[0]);
        if (!moved && !await(flows))
            break;
    }
    for (size_t i = 0; i < 2; i++) {
        fd_drop(&flows[i].pipe[0]);
        fd_drop(&flows[i].pipe[1]);
    }
}
