/* The real log jobs. The first byte is how many KiB may be stored before lines are dropped: a flood that
 * used up the real allowance would be slow. A step is a byte that chooses the stream, a count of repeats, and
 * bytes to write. */
#include "mock_monitor.h"

#include "base/memfile.h"
#include "base/text.h"

/* A worker never frees its state, and only that file knows how to reach it. */
#include "workers/log.c" /* NOLINT(bugprone-suspicious-include) */

enum { MAX_STEPS = 64, MAX_BYTES = 100000 };
enum { CLOSES = 0x80, LEAVES_UNREAD = 0x40 /* flags in a step's first byte */ };

static void serve(UNUSED struct mock_monitor *m, const struct request *r, UNUSED const int *fds) {
    REQUIRE(r->answer.result == 0 && memchr(r->answer.last_lines, '\0', sizeof r->answer.last_lines));
}

/* Whatever a program writes, each stored line begins with Ambit's own time and stream. */
static bool check_stored(const struct log *log) {
    AUTO_BUF struct buf lines = { 0 };
    struct err e;
    REQUIRE(log_read(log, &(struct log_place){ 0 }, &lines, &e) == 0);
    for (size_t at = 0; at < lines.len;) {
        const char *line = lines.data + at;
        const char *end = memchr(line, '\n', lines.len - at);
        REQUIRE(end && end - line > LOG_TIME_LEN && end - line < LINE_BYTES + 64);
        const char *rest = line + LOG_TIME_LEN - 1;
        REQUIRE(memcmp(rest, "Z log ", 6) == 0 || memcmp(rest, "Z std", 5) == 0 ||
                memcmp(rest, "Z ambi", 6) == 0);
        at += (size_t)(end - line) + 1;
    }
    return lines.len > 0;
}

/* Returns how many bytes it tried to write. */
static size_t take_step(struct mock_monitor *m, struct cursor *script, int pipes[2], size_t count) {
    AUTO_BUF struct buf text = { 0 };
    uint32_t flags = script_number(script, 1);
    uint32_t repeats = script_number(script, 1);
    const struct cursor bytes = script_bytes(script, 1);
    if (memchr(bytes.at, '\n', bytes.left)) /* repeats are for long lines, and not for many */
        repeats %= 2;
    for (uint32_t i = 0; i <= repeats; i++)
        buf_add(&text, bytes.at, bytes.left);
    if (write(pipes[flags % count], buf_text(&text), text.len) < 0 || (flags & CLOSES))
        fd_drop(&pipes[flags % count]);
    if (!(flags & LEAVES_UNREAD))
        mock_monitor_settle(m);
    return text.len;
}

bool log_worker_run(struct cursor script, enum worker_job job) {
    static const struct order finish = { .kind = ORDER_FINISH };
    struct mock_monitor m = { job, .serve = serve };
    struct err e;
    size_t count = job == JOB_LOG ? 1 : 2;
    int pipes[2] = { -1, -1 };
    for (size_t i = 0; i < count; i++) {
        int ends[2];
        REQUIRE(pipe2(ends, O_CLOEXEC | O_NONBLOCK) == 0);
        m.workplace.fds[i] = ends[0];
        pipes[i] = ends[1];
    }
    for (size_t i = count; i < WORKER_MAX_FDS; i++)
        m.workplace.fds[i] = i < 4 ? memfile_new(&e) : -1;
    for (size_t i = count; i < count + LOG_HALVES; i++)
        REQUIRE(fcntl(m.workplace.fds[i], F_SETFL, O_APPEND) == 0);
    mock_monitor_start(&m, job == JOB_LOG ? &log_job : &output_job);
    struct pump *p = m.workplace.state;
    p->now_ms = loop_now_ms();
    p->allowance_bytes = script_number(&script, 1) * KIB;
    for (size_t i = 0, written = 0; i < MAX_STEPS && written < MAX_BYTES && script.left > 0; i++)
        written += take_step(&m, &script, pipes, count);
    mock_monitor_order(&m, &finish, ORDER_BARE_SIZE);
    REQUIRE(m.served == 1);

    bool has_stored = check_stored(&p->log);
    for (size_t i = 0; i < COUNT(pipes); i++) {
        fd_drop(&pipes[i]);
        buf_done(&p->inputs[i].partial);
    }
    for (size_t i = 0; i < LAST_LINES; i++)
        buf_done(&p->last[i]);
    buf_done(&p->batch);
    log_done(&p->log);
    fd_drop(&p->mirror);
    fd_drop(&p->timer.fd);
    mock_monitor_done(&m);
    return has_stored;
}
