#include "monitor/logs.h"

#include <sys/ioctl.h>

#include "base/fd.h"
#include "monitor/monitor.h"

/* A program can open its pipe to read as well, and so take bytes that epoll has announced. */
static struct worker *make(enum worker_job job, const int *fds, size_t fd_count, size_t inputs) {
    struct worker *worker = worker_new(job, fds, fd_count, requests_serve);
    for (; worker->drained_count < inputs; worker->drained_count++)
        fcntl(fds[worker->drained_count], F_SETFL, O_NONBLOCK);
    return worker;
}

struct worker *log_worker_new(int fifo, struct log *log, int mirror) {
    const int fds[] = { fifo, fd_move(&log->halves[0]), fd_move(&log->halves[1]), mirror };
    return make(JOB_LOG, fds, COUNT(fds) - (mirror < 0), LOG_INPUTS);
}

struct worker *output_worker_new(const int streams[OUTPUT_INPUTS], struct log *log) {
    const int fds[] = { streams[0], streams[1], fd_move(&log->halves[0]), fd_move(&log->halves[1]) };
    return make(JOB_OUTPUT, fds, COUNT(fds), OUTPUT_INPUTS);
}

static bool has_work(const struct worker *worker) {
    int waiting = 0;
    for (size_t i = 0; i < worker->drained_count && !waiting; i++)
        ioctl(worker->fds[i], FIONREAD, &waiting);
    return waiting > 0 || worker->state != WORKER_WAITING;
}

/* The supervisor writes its own messages to a service's output, and must not find that pipe full with no
 * reader. */
void log_worker_detach(struct worker *worker) {
    worker_detach(worker);
    if (worker->state == WORKER_WAITING && has_work(worker))
        worker_start(worker);
    while (worker->state != WORKER_WAITING && worker->drained_count > 0)
        fd_drop(&worker->fds[--worker->drained_count]);
}

void log_worker_finish(struct worker *worker, struct buf *last_lines) {
    static const struct order finish = { .kind = ORDER_FINISH };
    struct worker_answer answer;
    if (worker && has_work(worker)) {
        if (worker_ask(worker, &finish, ORDER_BARE_SIZE, &answer) != 0)
            err_say("lines are missing from a log: its worker failed");
        else if (last_lines)
            buf_puts(last_lines, REQUEST_TEXT(answer.last_lines));
    }
    worker_free(worker);
}
