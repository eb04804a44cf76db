/* Turns what arrives on pipes into a log's lines. It always reads, so a writer is not held up: what passes
 * the rate is dropped and counted. It sleeps while nothing comes. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

#include "base/fd.h"
#include "store/log.h"
#include "workers/worker.h"

#define BURST_BYTES MIB
#define BYTES_PER_SECOND (256 * KIB)
#define CUT_MARK " [cut]"
enum { LINE_BYTES = 8192, CHUNK_BYTES = 32768, PENALTY_MS = 1000, LAST_LINES = 5, LAST_LINE_BYTES = 500 };

struct input {
    struct pump *pump;
    const char *stream;
    struct watch watch; /* its fd is -1 if it is unused or has ended */
    struct buf partial; /* up to a byte more than LINE_BYTES, which shows that the line is cut */
};

struct pump {
    struct loop *loop;
    struct log log;
    int mirror; /* a file that is kept up to date with the stored lines, or -1 */
    struct input inputs[2];
    struct watch timer; /* is due when lines are no longer dropped */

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

static void tell_dropped(struct pump *p) {
    buf_printf(&p->batch, "%s ambit %" PRIu64 " line%s dropped\n", p->time, p->dropped,
               p->dropped == 1 ? "" : "s");
    p->batch_lines += p->dropped;
    p->dropped = 0;
}

static void begin_turn(struct pump *p) {
    struct timespec now;
    struct tm parts;
    clock_gettime(CLOCK_REALTIME, &now);
    size_t len = strftime(p->time, sizeof p->time, "%Y-%m-%dT%H:%M:%S", gmtime_r(&now.tv_sec, &parts));
    (void)snprintf(p->time + len, sizeof p->time - len, ".%06ldZ", now.tv_nsec / 1000);
    uint64_t now_ms = loop_now_ms();
    p->allowance_bytes =
        MIN(BURST_BYTES, p->allowance_bytes + (now_ms - p->now_ms) * BYTES_PER_SECOND / 1000);
    p->now_ms = now_ms;
    if (p->dropped && now_ms >= p->resume_ms)
        tell_dropped(p);
}

static void drop(struct pump *p, uint64_t count) {
    if (!p->dropped)
        p->resume_ms = p->now_ms + PENALTY_MS;
    p->dropped += count;
}

/* The copy starts afresh before it outgrows the log. If it cannot be written, the program has lost no line.
 */
static void update_mirror(struct pump *p) {
    AUTO_BUF struct buf lines = { 0 };
    struct err e;
    int fd = p->mirror;
    bool is_first = !p->mirrored.halves[0].offset && !p->mirrored.halves[1].offset;
    if (lseek(fd, 0, SEEK_CUR) > (off_t)(3 * LOG_HALF_BYTES) && ftruncate(fd, 0) == 0) {
        p->mirrored = (struct log_place){ 0 };
        lseek(fd, 0, SEEK_SET);
    }
    /* The first time, what the file began with is overwritten, mostly by the same bytes. */
    if (log_read(&p->log, &p->mirrored, &lines, &e) < 0 || fd_write_all(fd, lines.data, lines.len, &e) < 0 ||
        (is_first && ftruncate(fd, (off_t)lines.len) < 0))
        fd_drop(&p->mirror);
}

static void flush(struct pump *p) {
    struct err e;
    if (!p->batch.len)
        return;
    if (log_append(&p->log, &p->batch, &e) < 0)
        drop(p, p->batch_lines);
    else if (p->mirror >= 0)
        update_mirror(p);
    buf_truncate(&p->batch, 0);
    p->batch_lines = 0;
}

static void end_line(struct pump *p, struct input *input) {
    struct buf *line = &input->partial;
    struct buf *last = &p->last[p->seen++ % LAST_LINES];
    const char *stream = input->stream;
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

static void close_input(struct input *input) {
    if (input->partial.len)
        end_line(input->pump, input);
    loop_close(input->pump->loop, &input->watch);
}

/* Returns how many bytes it took. */
static size_t take(struct input *input) {
    char chunk[CHUNK_BYTES];
    struct buf *line = &input->partial;
    ssize_t len = read(input->watch.fd, chunk, sizeof chunk);
    if (len == 0 || (len < 0 && errno != EAGAIN && errno != EINTR))
        close_input(input);
    for (ssize_t at = 0; at < len; at++) {
        const char *end = memchr(chunk + at, '\n', (size_t)(len - at));
        ssize_t piece = end ? end - (chunk + at) : len - at;
        buf_add(line, chunk + at, MIN((size_t)piece, LINE_BYTES + 1 - line->len));
        at += piece;
        if (end)
            end_line(input->pump, input);
    }
    return len < 0 ? 0 : (size_t)len;
}

static void end_turn(struct pump *p) {
    flush(p);
    if (p->dropped)
        loop_set_timer(&p->timer, p->resume_ms - p->now_ms);
}

static void on_input(void *context) {
    struct input *input = context;
    begin_turn(input->pump);
    take(input);
    end_turn(input->pump);
}

static void on_timer(void *context) {
    struct pump *p = context;
    loop_set_timer(&p->timer, 0);
    begin_turn(p);
    end_turn(p);
}

/* Takes only what is there now, since the program may have passed its end to a process outside. */
static void drain(struct input *input) {
    int waiting = 0;
    ioctl(input->watch.fd, FIONREAD, &waiting);
    for (size_t taken = 1; waiting > 0 && taken > 0; waiting -= (int)taken)
        taken = take(input);
    close_input(input);
}

/* The one order is to finish. The answer has the starts of the last few lines that came, stored or not. */
static void obey(struct workplace *w, UNUSED const struct order *order, UNUSED size_t size, UNUSED int *fds) {
    static struct request request = { .kind = REQUEST_ANSWER };
    AUTO_BUF struct buf lines = { 0 };
    struct pump *p = w->state;
    begin_turn(p);
    for (size_t i = 0; i < COUNT(p->inputs); i++)
        drain(&p->inputs[i]);
    if (p->dropped)
        tell_dropped(p);
    flush(p);
    for (uint64_t i = p->seen - MIN(p->seen, LAST_LINES); i < p->seen; i++)
        buf_printf(&lines, "%s\n", buf_text(&p->last[i % LAST_LINES]));
    REQUEST_PUT(request.answer.last_lines, lines.data);
    monitor_tell(&request, REQUEST_SIZE(answer));
}

/* The job's descriptors are an input for each of the `count` streams, the log, and the mirror. */
static int start(struct workplace *w, const char *const *streams, size_t count, struct err *e) {
    struct pump *p = w->state = mem_alloc(1, sizeof *p);
    *p = (struct pump){ .loop = &w->loop,
                        .log = { { w->fds[count], w->fds[count + 1] } },
                        .mirror = w->fds[count + 2],
                        .timer = { -1, on_timer, p },
                        .allowance_bytes = BURST_BYTES };
    for (size_t i = 0; i < COUNT(p->inputs); i++) {
        struct input *input = &p->inputs[i];
        *input = (struct input){ p, i < count ? streams[i] : NULL,
                                 .watch = { i < count ? w->fds[i] : -1, on_input, input } };
        if (i < count && loop_add(p->loop, &input->watch, EPOLLIN) < 0)
            return err_sys(e, "cannot start a log");
    }
    return loop_add_timer(p->loop, &p->timer) < 0 ? err_sys(e, "cannot start a log") : 0;
}

static int start_log(struct workplace *w, struct err *e) {
    return start(w, (const char *[]){ "log" }, 1, e);
}

static int start_output(struct workplace *w, struct err *e) {
    return start(w, (const char *[]){ "stdout", "stderr" }, 2, e);
}

const struct job log_job = { .start = start_log, .obey = obey };
const struct job output_job = { .start = start_output, .obey = obey };
