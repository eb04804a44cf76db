/* A worker's life: it is confined, and then serves its one job until the monitor ends it. */
#include "workers/worker.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"
#include "base/text.h"

enum { TICK_US = 10000 };

static const struct job *const jobs[JOB_COUNT] = {
    [JOB_CONTROL] = &control_job, [JOB_RESOLVER] = &resolver_job, [JOB_RELAY] = &relay_job,
    [JOB_PORTAL] = &portal_job,   [JOB_NOTICES] = &notices_job,   [JOB_SPAWNER] = &spawner_job,
    [JOB_LOG] = &log_job,         [JOB_OUTPUT] = &output_job,     [JOB_EXPLAINER] = &explainer_job,
};

struct monitor_channels monitor_channels = { WORKER_REQUESTS, WORKER_ORDERS };

void request_put(char *array, size_t size, const char *text) {
    (void)snprintf(array, size, "%s", text ? text : "");
}

void monitor_tell(const struct request *request, size_t size) {
    if (TEMP_FAILURE_RETRY(write(monitor_channels.requests, request, size)) < 0)
        _exit(EXIT_FAILURE);
}

void monitor_answer(int result) {
    static struct request request = { .kind = REQUEST_ANSWER };
    request.answer.result = result;
    monitor_tell(&request, REQUEST_SIZE(answer));
}

int monitor_ask(struct round_trip *trip) {
    if (trip->fd_count == 0) {
        monitor_tell(trip->request, trip->size);
    } else if (message_send(monitor_channels.requests, trip->request, trip->size, trip->fds, trip->fd_count) <
               0) {
        trip->got[0] = trip->got[1] = -1; /* any program of this user's can use up what may be in flight */
        return trip->reply.result = err_sys(&trip->reply.error, "cannot pass on the descriptors");
    }
    if (message_receive(monitor_channels.requests, &trip->reply, sizeof trip->reply, trip->got,
                        COUNT(trip->got)) < 0)
        _exit(EXIT_FAILURE);
    return trip->reply.result;
}

static void on_order(void *context) {
    static struct order order;
    struct workplace *w = context;
    int fds[PICK_MAX_OBJECTS + 1];
    ssize_t size = message_take(monitor_channels.orders, &order, sizeof order, fds, COUNT(fds) - 1);
    fds[COUNT(fds) - 1] = -1;
    if (size <= 0 || !w->job->obey)
        _exit(EXIT_SUCCESS);
    w->job->obey(w, &order, (size_t)size, fds);
}

int workplace_open(struct workplace *w, const struct job *job, struct err *e) {
    w->job = job;
    w->orders = (struct watch){ monitor_channels.orders, on_order, w };
    if (loop_init(&w->loop) < 0 || loop_add(&w->loop, &w->orders, EPOLLIN) < 0)
        return err_sys(e, "cannot wait for orders");
    return job->start ? job->start(w, e) : 0;
}

static void on_tick(UNUSED int signal) {
}

/* Reading a unix socket closes the descriptors that there is no room for. One may be a socket that the
 * program has set to linger for ever, and only a signal ends that wait. So a timer ticks while there is work.
 */
static void take_turn(struct workplace *w) {
    static const struct itimerval ticking = { { .tv_usec = TICK_US }, { .tv_usec = TICK_US } };
    if (w->job->reads_unix_socket) {
        poll(&(struct pollfd){ w->loop.epoll_fd, POLLIN, 0 }, 1, -1);
        setitimer(ITIMER_REAL, &ticking, NULL);
    }
    loop_turn(&w->loop, &(struct watch){ .fd = -1 });
    if (w->job->reads_unix_socket)
        setitimer(ITIMER_REAL, &(struct itimerval){ 0 }, NULL);
}

static int serve(char **words, struct err *e) {
    static struct workplace w;
    enum worker_job job = 0;
    while (words[0] && job < JOB_COUNT && !text_equal(worker_job_name(job), words[0]))
        job++;
    int count = words[0] && words[1] ? words[1][0] - '0' : -1;
    if (job == JOB_COUNT || count < 0 || count > WORKER_MAX_FDS)
        return err_set(e, WORKER_PROGRAM " is not a command");
    for (int i = 0; i < WORKER_MAX_FDS; i++)
        w.fds[i] = i < count ? WORKER_FIRST_FD + i : -1;
    sigset_t alarm;
    sigemptyset(&alarm);
    sigaddset(&alarm, SIGALRM);
    /* What the caller passed down to the supervisor would otherwise have come along. */
    if (close_range((unsigned)(WORKER_FIRST_FD + count), ~0U, 0) < 0 || prctl(PR_SET_NAME, words[0]) < 0 ||
        signal(SIGALRM, on_tick) == SIG_ERR || sigprocmask(SIG_UNBLOCK, &alarm, NULL) < 0)
        return err_sys(e, "cannot prepare a worker");
    if (jobs[job]->prepare)
        jobs[job]->prepare(&w);
    if (worker_confine(job, e) < 0 || workplace_open(&w, jobs[job], e) < 0)
        return -1;
    for (;;)
        take_turn(&w);
}

_Noreturn void worker_main(char **words) {
    static struct request request = { .kind = REQUEST_GIVE_UP };
    struct err e;
    serve(words, &e);
    err_print(&e); /* for someone who has run it by hand */
    err_fill_context(&e, "did not start");
    REQUEST_PUT(request.word, e.msg);
    send(WORKER_REQUESTS, &request, REQUEST_SIZE(word), MSG_NOSIGNAL);
    _exit(EXIT_FAILURE);
}
