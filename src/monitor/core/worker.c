#include "monitor/core/worker.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/param.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/deadline.h"
#include "base/fd.h"
#include "base/message.h"
#include "base/spawn.h"

enum { PATIENCE_MS = 10000, TURN_MS = 100, CHANNEL_BYTES = 1024 * 1024 };

struct worker *worker_new(enum worker_job job, const int *fds, size_t fd_count,
                          void (*serve_request)(struct worker *)) {
    struct worker *w = mem_alloc(1, sizeof *w);
    *w = (struct worker){ .job = job,
                          .serve_request = serve_request,
                          .fd_count = fd_count,
                          .pidfd = -1,
                          .orders = -1,
                          .requests.fd = -1 };
    for (size_t i = 0; i < fd_count; i++)
        w->fds[i] = fds[i];
    return w;
}

void worker_detach(struct worker *w) {
    struct watch *watches[] = { &w->inputs[0], &w->inputs[1], &w->requests };
    for (size_t i = 0; i < COUNT(watches); i++) {
        if (watches[i]->ready)
            loop_remove(w->monitor->loop, watches[i]);
        watches[i]->ready = NULL;
    }
    w->monitor = NULL;
}

/* Stops watching, but keeps the monitor. */
static void drop_fds(struct worker *w) {
    struct monitor *monitor = w->monitor;
    worker_detach(w);
    w->monitor = monitor;
    while (w->fd_count > w->drained_count)
        fd_drop_hastily(&w->fds[--w->fd_count]);
}

static void end(struct worker *w) {
    drop_fds(w);
    if (w->pidfd >= 0 && pidfd_send_signal(w->pidfd, SIGKILL, NULL, 0) == 0)
        TEMP_FAILURE_RETRY(waitid(P_PIDFD, (id_t)w->pidfd, &(siginfo_t){ 0 }, WEXITED));
    fd_drop(&w->pidfd);
    fd_drop_hastily(&w->orders);
    fd_drop_hastily(&w->requests.fd);
    w->state = WORKER_ENDED;
}

void worker_free(struct worker *w) {
    if (!w)
        return;
    w->drained_count = 0;
    end(w);
    free(w);
}

static bool watch(struct worker *w, struct watch *watch, int fd, void (*ready)(void *)) {
    *watch = (struct watch){ fd, w->monitor ? ready : NULL, w };
    return !w->monitor || loop_add(w->monitor->loop, watch, EPOLLIN) == 0;
}

static void discard_input(void *context) {
    struct worker *w = context;
    char unread[PIPE_BUF];
    for (size_t i = 0; i < w->drained_count; i++)
        if (read(w->fds[i], unread, sizeof unread) == 0)
            loop_remove(w->monitor->loop, &w->inputs[i]);
}

void worker_fail(struct worker *w, const char *why) {
    struct err e;
    err_fill(&e, 0, "Ambit's %s worker %s, so what it served fails from now on", worker_job_name(w->job),
             why);
    err_fill_hint(&e, "start the program again");
    end(w);
    for (size_t i = 0; i < w->drained_count; i++)
        watch(w, &w->inputs[i], w->fds[i], discard_input);
    if (w->monitor)
        events_note(w->monitor->events, &e);
    if (w->monitor && w->is_vital)
        sandbox_relay_signal(w->monitor->sandbox, SIGKILL);
}

static void on_request(void *context) {
    struct worker *w = context;
    w->serve_request(w);
}

/* It executes Ambit afresh, with no environment, so it has nothing of this process's memory. It blocks every
 * signal, because systemd stops a unit by sending SIGTERM to all its processes, and the program may need its
 * workers in order to shut down. */
static int spawn(struct worker *w, struct err *e) {
    const char count[] = { (char)('0' + w->fd_count), '\0' };
    AUTO_FD int requests = -1;
    AUTO_FD int orders = -1;
    AUTO_FD int nothing = fd_open(AT_FDCWD, "/dev/null", O_WRONLY, 0, 0);
    if (nothing < 0)
        return err_sys(e, "cannot open /dev/null");
    if (message_pair(&w->requests.fd, &requests, e) < 0 || message_pair(&w->orders, &orders, e) < 0)
        return -1;
    socket_set_option(w->orders, SOL_SOCKET, SO_SNDBUF, CHANNEL_BYTES);
    const struct spawn how = { .path = "/proc/self/exe",
                               .argv =
                                   (const char *[]){ WORKER_PROGRAM, worker_job_name(w->job), count, NULL },
                               .envp = (const char *[]){ NULL },
                               .input = requests,
                               .output = orders,
                               .errors = SANITIZED ? 0 : nothing,
                               .more = w->fds,
                               .more_count = w->fd_count,
                               .is_apart = true,
                               .blocks_signals = true };
    w->pid = spawn_watched(&how, &w->pidfd, e);
    if (w->pid < 0)
        return -1;
    drop_fds(w);
    return watch(w, &w->requests, w->requests.fd, on_request) ? 0 : err_sys(e, "cannot watch it");
}

void worker_start(void *worker) {
    struct worker *w = worker;
    struct err e;
    w->state = WORKER_RUNNING;
    if ((!w->before_start || w->before_start(w, &e) == 0) && spawn(w, &e) == 0)
        return;
    err_fill_context(&e, "did not start");
    AUTO_ARENA struct arena a = { 0 };
    worker_fail(w, arena_printf(&a, "%s%s", e.msg, e.code == EMFILE ? " (raise 'ulimit -n')" : ""));
}

void worker_attach(struct worker *w, struct monitor *monitor, size_t inputs) {
    w->monitor = monitor;
    for (size_t i = 0; i < inputs && w->state == WORKER_WAITING; i++)
        if (!watch(w, &w->inputs[i], w->fds[i], worker_start))
            worker_start(w);
}

struct worker *worker_add(struct monitor *monitor, enum worker_job job, const int *fds, size_t fd_count,
                          size_t inputs) {
    struct worker *w = monitor->workers[job] = worker_new(job, fds, fd_count, monitor->serve_request);
    worker_attach(w, monitor, inputs);
    return w;
}

bool worker_hold(void *worker, bool still) {
    const struct worker *w = worker;
    siginfo_t info = { 0 };
    return pidfd_send_signal(w->pidfd, still ? SIGSTOP : SIGCONT, NULL, 0) < 0 ||
           waitid(P_PIDFD, (id_t)w->pidfd, &info, WSTOPPED | WEXITED | WNOHANG | WNOWAIT) < 0 || info.si_pid;
}

bool worker_tell(struct worker *w, const struct order *order, size_t size, const int *fds, size_t fd_count) {
    return message_offer(w->orders, order, size, fds, fd_count) == 0;
}

/* The worker may itself be waiting for a reply, so its requests are served all the while. Time counts in
 * short turns, so that a pause of this process does not pass for the worker's. */
int worker_ask(struct worker *w, const struct order *order, size_t size, struct worker_answer *out) {
    struct worker_answer unwanted;
    struct worker_answer *answer = w->awaited = out ? out : &unwanted;
    bool is_sent = false;
    answer->result = -EIO;
    if (w->state == WORKER_WAITING)
        worker_start(w);
    for (uint64_t waited_ms = 0; w->state == WORKER_RUNNING && w->awaited;) {
        uint64_t began_ms = loop_now_ms();
        is_sent = is_sent || worker_tell(w, order, size, NULL, 0);
        if (waited_ms > PATIENCE_MS)
            worker_fail(w, "does not answer");
        else if (deadline_await(w->requests.fd, POLLIN, began_ms + (is_sent ? TURN_MS : 1)))
            w->serve_request(w);
        waited_ms += MIN(loop_now_ms() - began_ms, TURN_MS);
    }
    w->awaited = NULL;
    return answer->result < -EHWPOISON ? -EIO : answer->result;
}
