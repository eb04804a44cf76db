#include "record/capture.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/thread.h"

enum { CHUNK_BYTES = 64 * 1024, PAUSE_MS = 50, HASTY_MS = 500 };

struct capture {
    pthread_t thread;
    int from, to;
    int stop, stopped; /* eventfds, to the thread and from it */
    int error;         /* of a write to the real stream */
    size_t keep_bytes;
    pthread_mutex_t lock; /* for the next two */
    blake3_hasher hasher;
    struct captured copy;
    char chunk[CHUNK_BYTES];
};

static void record(struct capture *c, size_t len) {
    pthread_mutex_lock(&c->lock);
    blake3_hasher_update(&c->hasher, c->chunk, len);
    buf_add(&c->copy.kept, c->chunk, MIN(len, c->keep_bytes - c->copy.kept.len));
    c->copy.bytes += len;
    pthread_mutex_unlock(&c->lock);
}

/* The real stream is shared with the caller, who may have made it non-blocking. */
static void pass_on(struct capture *c, size_t len) {
    for (size_t done = 0; done < len && !c->error;) {
        ssize_t n = write(c->to, c->chunk + done, len - done);
        if (n >= 0)
            done += (size_t)n;
        else if (errno == EAGAIN)
            poll(&(struct pollfd){ .fd = c->to, .events = POLLOUT }, 1, -1);
        else if (errno != EINTR)
            c->error = errno;
    }
}

/* Returns how many bytes it took. */
static size_t copy_some(struct capture *c) {
    ssize_t len = TEMP_FAILURE_RETRY(read(c->from, c->chunk, sizeof c->chunk));
    if (len <= 0)
        return 0;
    record(c, (size_t)len);
    pass_on(c, (size_t)len);
    return (size_t)len;
}

static void *copy(void *context) {
    struct capture *c = context;
    struct pollfd fds[] = { { c->from, POLLIN, 0 }, { c->stop, POLLIN, 0 }, { c->to, 0, 0 } };
    while (!c->error && TEMP_FAILURE_RETRY(poll(fds, COUNT(fds), -1)) > 0)
        if (fds[1].revents || !fds[0].revents || copy_some(c) == 0)
            break;
    /* Only what is there now: the program may have passed its end to a process outside. */
    int waiting = 0;
    ioctl(c->from, FIONREAD, &waiting);
    for (size_t taken = 1; waiting > 0 && taken > 0; waiting -= (int)taken)
        taken = copy_some(c);
    fd_drop(&c->from); /* from here on the program gets SIGPIPE */
    fd_drop(&c->to);
    eventfd_write(c->stopped, 1);
    return NULL;
}

static void capture_free(struct capture *c) {
    fd_drop(&c->from);
    fd_drop(&c->to);
    fd_drop(&c->stop);
    fd_drop(&c->stopped);
    buf_done(&c->copy.kept);
    free(c);
}

int capture_start(int stream, size_t keep_bytes, struct capture **out, struct err *e) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return err_sys(e, "cannot make a pipe for the program's output");
    AUTO_FD int theirs = ends[1];
    struct capture *c = mem_alloc(1, sizeof *c);
    c->from = ends[0];
    c->to = fcntl(stream, F_DUPFD_CLOEXEC, 0);
    c->stop = eventfd(0, EFD_CLOEXEC);
    c->stopped = eventfd(0, EFD_CLOEXEC);
    c->keep_bytes = keep_bytes;
    pthread_mutex_init(&c->lock, NULL);
    blake3_hasher_init(&c->hasher);
    /* The program can open its pipe to read as well, and so take bytes that poll() has announced. */
    bool is_ready = c->to >= 0 && c->stop >= 0 && c->stopped >= 0 && fcntl(c->from, F_SETFL, O_NONBLOCK) == 0;
    if ((is_ready ? thread_start(&c->thread, copy, c, e) : err_sys(e, "cannot copy the program's output")) <
        0) {
        capture_free(c);
        return -1;
    }
    *out = c;
    return fd_move(&theirs);
}

static bool is_asked_to_end(void) {
    sigset_t pending;
    return sigpending(&pending) == 0 && (sigismember(&pending, SIGTERM) || sigismember(&pending, SIGINT) ||
                                         sigismember(&pending, SIGHUP) || sigismember(&pending, SIGQUIT));
}

static bool await_thread(const struct capture *c, bool is_patient) {
    struct pollfd stopped = { .fd = c->stopped, .events = POLLIN };
    eventfd_write(c->stop, 1);
    for (uint64_t waited_ms = 0; poll(&stopped, 1, PAUSE_MS) != 1; waited_ms += PAUSE_MS)
        if (waited_ms >= HASTY_MS && (!is_patient || is_asked_to_end()))
            return false;
    return true;
}

void capture_finish(struct capture *capture, bool is_patient, struct captured *out) {
    if (!capture)
        return;
    bool has_stopped = await_thread(capture, is_patient);
    pthread_mutex_lock(&capture->lock);
    *out = capture->copy;
    out->exists = true;
    out->hash = digest_finish(&capture->hasher);
    out->is_cut = !has_stopped || out->bytes > out->kept.len;
    capture->copy.kept = (struct buf){ 0 };
    pthread_mutex_unlock(&capture->lock);
    if (!has_stopped) { /* it is stuck in a write, and goes with the process */
        pthread_detach(capture->thread);
        return;
    }
    pthread_join(capture->thread, NULL);
    if (capture->error && capture->error != EPIPE)
        err_say("cannot pass on the program's output: %s", strerror(capture->error));
    capture_free(capture);
}
