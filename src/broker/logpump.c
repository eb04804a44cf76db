#include "broker/logpump.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/loop.h"
#include "base/thread.h"
#include "sandbox/init.h"

#define BURST_BYTES MIB
#define BYTES_PER_SECOND (256 * KIB)
#define CUT_MARK " [cut]"
enum { LINE_BYTES = 8192, CHUNK_BYTES = 32768, PENALTY_MS = 1000, LAST_LINES = 5, LAST_LINE_BYTES = 500 };

struct logpump {
    pthread_t thread;
    struct logpump_setup setup;
    int stop;
    struct buf partial[LOGPUMP_INPUTS]; /* up to a byte more than LINE_BYTES, which shows that it is cut */

    char time[LOG_TIME_LEN + 1]; /* of this turn */
    uint64_t now_ms;
    struct buf batch;
    uint64_t batch_lines; /* with those that a notice in it stands for */
    struct log_place mirrored;

    uint64_t allowance_bytes;
    uint64_t dropped, resume_ms; /* once a line is dropped, all are until then */

    struct buf last[LAST_LINES];
    uint64_t seen;
};

static void begin_turn(struct logpump *p) {
    struct timespec now;
    struct tm parts;
    clock_gettime(CLOCK_REALTIME, &now);
    size_t len = strftime(p->time, sizeof p->time, "%Y-%m-%dT%H:%M:%S", gmtime_r(&now.tv_sec, &parts));
    (void)snprintf(p->time + len, sizeof p->time - len, ".%06ldZ", now.tv_nsec / 1000);
    uint64_t now_ms = loop_now_ms();
    p->allowance_bytes =
        MIN(BURST_BYTES, p->allowance_bytes + (now_ms - p->now_ms) * BYTES_PER_SECOND / 1000);
    p->now_ms = now_ms;
}

static void drop(struct logpump *p, uint64_t count) {
    if (!p->dropped)
        p->resume_ms = p->now_ms + PENALTY_MS;
    p->dropped += count;
}

/* The copy starts afresh before it outgrows the log. If it cannot be written, the program has lost no line.
 */
static void update_mirror(struct logpump *p) {
    AUTO_BUF struct buf lines = { 0 };
    struct err e;
    int fd = p->setup.mirror;
    bool is_first = !p->mirrored.halves[0].offset && !p->mirrored.halves[1].offset;
    if (lseek(fd, 0, SEEK_CUR) > (off_t)(3 * LOG_HALF_BYTES) && ftruncate(fd, 0) == 0) {
        p->mirrored = (struct log_place){ 0 };
        lseek(fd, 0, SEEK_SET);
    }
    /* The first time, what the file began with is overwritten, mostly by the same bytes. */
    if (log_read(&p->setup.log, &p->mirrored, &lines, &e) < 0 ||
        fd_write_all(fd, lines.data, lines.len, &e) < 0 || (is_first && ftruncate(fd, (off_t)lines.len) < 0))
        fd_drop(&p->setup.mirror);
}

static void flush(struct logpump *p) {
    struct err e;
    if (!p->batch.len)
        return;
    if (log_append(&p->setup.log, &p->batch, &e) < 0)
        drop(p, p->batch_lines);
    else if (p->setup.mirror >= 0)
        update_mirror(p);
    buf_truncate(&p->batch, 0);
    p->batch_lines = 0;
}

static void tell_dropped(struct logpump *p) {
    buf_printf(&p->batch, "%s ambit %" PRIu64 " line%s dropped\n", p->time, p->dropped,
               p->dropped == 1 ? "" : "s");
    p->batch_lines += p->dropped;
    p->dropped = 0;
}

static void end_line(struct logpump *p, size_t input) {
    struct buf *line = &p->partial[input];
    struct buf *last = &p->last[p->seen++ % LAST_LINES];
    const char *stream = p->setup.inputs[input].stream;
    buf_truncate(last, 0);
    buf_add(last, buf_text(line), MIN(line->len, LAST_LINE_BYTES));
    if (line->len > LINE_BYTES) {
        buf_truncate(line, LINE_BYTES);
        buf_puts(line, CUT_MARK);
    }
    size_t cost = LOG_TIME_LEN + strlen(stream) + line->len + strlen("  \n");
    if (p->batch.len + cost > LOG_BATCH_BYTES)
        flush(p);
    if (p->dropped || cost > p->allowance_bytes) {
        drop(p, 1);
    } else {
        p->allowance_bytes -= cost;
        buf_printf(&p->batch, "%s %s ", p->time, stream);
        buf_add(&p->batch, buf_text(line), line->len);
        buf_puts(&p->batch, "\n");
        p->batch_lines++;
    }
    buf_truncate(line, 0);
}

static void close_input(struct logpump *p, size_t input) {
    if (p->partial[input].len)
        end_line(p, input);
    fd_drop(&p->setup.inputs[input].fd);
}

/* Returns how many bytes it took. */
static size_t take(struct logpump *p, size_t input) {
    char chunk[CHUNK_BYTES];
    struct buf *line = &p->partial[input];
    ssize_t len = read(p->setup.inputs[input].fd, chunk, sizeof chunk);
    if (len == 0 || (len < 0 && errno != EAGAIN && errno != EINTR))
        close_input(p, input);
    for (ssize_t at = 0; at < len; at++) {
        const char *end = memchr(chunk + at, '\n', (size_t)(len - at));
        ssize_t piece = end ? end - (chunk + at) : len - at;
        buf_add(line, chunk + at, MIN((size_t)piece, LINE_BYTES + 1 - line->len));
        at += piece;
        if (end)
            end_line(p, input);
    }
    return len < 0 ? 0 : (size_t)len;
}

/* Only what is there now: the program may have passed its end to a process outside. */
static void drain(struct logpump *p, size_t input) {
    int waiting = 0;
    ioctl(p->setup.inputs[input].fd, FIONREAD, &waiting);
    for (size_t taken = 1; waiting > 0 && taken > 0; waiting -= (int)taken)
        taken = take(p, input);
    close_input(p, input);
}

static void *run(void *context) {
    struct logpump *p = context;
    privileges_shed_quietly(); /* capabilities are a thread's own, and this one may predate the sandbox */
    for (bool stops = false; !stops; flush(p)) {
        struct pollfd fds[LOGPUMP_INPUTS + 1] = { [LOGPUMP_INPUTS] = { p->stop, POLLIN, 0 } };
        for (size_t i = 0; i < LOGPUMP_INPUTS; i++)
            fds[i] = (struct pollfd){ p->setup.inputs[i].fd, POLLIN, 0 };
        poll(fds, COUNT(fds), p->dropped ? (int)(p->resume_ms - p->now_ms) : -1);
        stops = fds[LOGPUMP_INPUTS].revents != 0;
        begin_turn(p);
        if (p->dropped && p->now_ms >= p->resume_ms)
            tell_dropped(p);
        for (size_t i = 0; i < LOGPUMP_INPUTS; i++) {
            if (stops)
                drain(p, i);
            else if (fds[i].revents)
                take(p, i);
        }
    }
    if (p->dropped)
        tell_dropped(p);
    flush(p);
    return NULL;
}

static void logpump_free(struct logpump *p) {
    for (size_t i = 0; i < LOGPUMP_INPUTS; i++) {
        fd_drop(&p->setup.inputs[i].fd);
        buf_done(&p->partial[i]);
    }
    for (size_t i = 0; i < LAST_LINES; i++)
        buf_done(&p->last[i]);
    log_done(&p->setup.log);
    fd_drop(&p->setup.mirror);
    fd_drop(&p->stop);
    buf_done(&p->batch);
    free(p);
}

int logpump_start(const struct logpump_setup *setup, struct logpump **out, struct err *e) {
    struct logpump *p = mem_alloc(1, sizeof *p);
    *p = (struct logpump){ .setup = *setup, .stop = eventfd(0, EFD_CLOEXEC), .allowance_bytes = BURST_BYTES };
    bool is_ready = p->stop >= 0;
    /* A program can open its pipe to read as well, and so take bytes that poll() has announced. */
    for (size_t i = 0; i < LOGPUMP_INPUTS; i++) {
        if (setup->inputs[i].stream)
            is_ready = is_ready && fcntl(setup->inputs[i].fd, F_SETFL, O_NONBLOCK) == 0;
        else
            p->setup.inputs[i].fd = -1;
    }
    if ((is_ready ? thread_start(&p->thread, run, p, e) : err_sys(e, "cannot start a log")) < 0) {
        logpump_free(p);
        return -1;
    }
    *out = p;
    return 0;
}

void logpump_finish(struct logpump *pump, struct buf *last_lines) {
    if (!pump)
        return;
    eventfd_write(pump->stop, 1);
    pthread_join(pump->thread, NULL);
    for (uint64_t i = pump->seen - MIN(pump->seen, LAST_LINES); last_lines && i < pump->seen; i++)
        buf_printf(last_lines, "%s\n", buf_text(&pump->last[i % LAST_LINES]));
    logpump_free(pump);
}
