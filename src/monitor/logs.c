#include "monitor/logs.h"

#include <sys/ioctl.h>

#include "base/fd.h"
#include "monitor/monitor.h"

struct worker *log_worker_new(int fifo, struct log *log, int mirror) {
    const int fds[] = { fifo, fd_move(&log->halves[0]), fd_move(&log->halves[1]), mirror };
    return worker_new(JOB_LOG, fds, COUNT(fds) - (mirror < 0), requests_serve);
}

struct worker *output_worker_new(const int streams[OUTPUT_INPUTS], struct log *log) {
    const int fds[] = { streams[0], streams[1], fd_move(&log->halves[0]), fd_move(&log->halves[1]) };
    return worker_new(JOB_OUTPUT, fds, COUNT(fds), requests_serve);
}

static bool has_work(const struct worker *worker) {
    int waiting = 0;
    for (size_t i = 0; worker->state == WORKER_WAITING && !waiting &&
                       i < (worker->job == JOB_LOG ? LOG_INPUTS : OUTPUT_INPUTS);
         i++)
        ioctl(worker->fds[i], FIONREAD, &waiting);
    return waiting > 0 || worker->state == WORKER_RUNNING;
}

void log_worker_finish(struct worker *worker, struct buf *last_lines) {
    static const struct order finish = { .kind = ORDER_FINISH };
    struct worker_answer answer;
    if (worker && has_work(worker)) {
        if (worker_ask(worker, &finish, ORDER_BARE_SIZE, &answer) != 0)
            err_say("the last lines of a log may be missing: its worker failed");
        else if (last_lines)
            buf_puts(last_lines, REQUEST_TEXT(answer.last_lines));
    }
    worker_free(worker);
}
