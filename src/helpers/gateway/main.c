/* The gateway's event loop. Each part keeps an epoll of its own, and this waits on them all. */
#include <errno.h>
#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/message.h"
#include "helpers/gateway/exchange.h"
#include "helpers/gateway/report.h"
#include "helpers/gateway/transfers.h"

enum { CHANNEL = STDIN_FILENO, SWEEP_MS = 1000 };
enum source { SUPERVISOR, DOOR, FETCHES, WEBSOCKETS, TRANSFERS, PLAIN, TLS, SOURCES };

/* Each request takes and frees large buffers. Left as it is, malloc would merge its small blocks every time,
 * and give pages back to the kernel only to fault them in again. */
static void tune_malloc(void) {
    mallopt(M_MXFAST, 0);
    mallopt(M_TRIM_THRESHOLD, 8 * MIB);
    mallopt(M_MMAP_THRESHOLD, MIB);
}

static int start(struct gateway *g, struct err *e) {
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });
    g->door_epoll = epoll_create1(EPOLL_CLOEXEC);
    g->websocket_epoll = epoll_create1(EPOLL_CLOEXEC);
    g->fetch_epoll = epoll_create1(EPOLL_CLOEXEC);
    /* A core dump would put the secrets and the authority's key on a disk. */
    if (prctl(PR_SET_DUMPABLE, 0) < 0 || signal(SIGPIPE, SIG_IGN) == SIG_ERR || g->door_epoll < 0 ||
        g->websocket_epoll < 0 || g->fetch_epoll < 0)
        return err_sys(e, "cannot start");
    tune_malloc();
    report_init(CHANNEL);
    if (transfers_new(&g->transfers, e) < 0 || setup_read(g, CHANNEL, e) < 0 || server_start(g, e) < 0)
        return -1;
    return setup_answer(g, CHANNEL, e);
}

/* Returns false once the supervisor has no more to send. */
static bool receive(struct gateway *g) {
    struct gateway_arrival arrival;
    int fd = -1;
    if (message_receive(CHANNEL, &arrival, sizeof arrival, &fd, 1) < 0)
        return errno != EPIPE && errno != ECONNRESET;
    if (fd >= 0 && arrival.is_fetch)
        fetch_admit(g, fd);
    else if (fd >= 0)
        door_admit(g, fd, &arrival);
    return true;
}

static int patience_ms(const struct gateway *g, uint64_t sweep_ms) {
    uint64_t now = loop_now_ms();
    uint64_t due = MIN(transfers_due_ms(g->transfers), sweep_ms);
    for (size_t i = 0; i < COUNT(g->daemons); i++) {
        MHD_UNSIGNED_LONG_LONG ms = 0;
        if (MHD_get_timeout(g->daemons[i], &ms) == MHD_YES)
            due = MIN(due, now + ms);
    }
    if (due == UINT64_MAX)
        return -1;
    return due <= now ? 0 : (int)MIN(due - now, INT_MAX);
}

static void serve(struct gateway *g) {
    struct pollfd fds[SOURCES] = { [SUPERVISOR].fd = CHANNEL,
                                   [DOOR].fd = g->door_epoll,
                                   [FETCHES].fd = g->fetch_epoll,
                                   [WEBSOCKETS].fd = g->websocket_epoll,
                                   [TRANSFERS].fd = transfers_fd(g->transfers) };
    for (size_t i = 0; i < COUNT(g->daemons); i++)
        fds[PLAIN + i].fd = MHD_get_daemon_info(g->daemons[i], MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
    for (size_t i = 0; i < COUNT(fds); i++)
        fds[i].events = POLLIN;
    for (uint64_t sweep_ms = UINT64_MAX;;) {
        fetch_guard(g, false);
        bool is_ready = poll(fds, COUNT(fds), patience_ms(g, sweep_ms)) > 0;
        fetch_guard(g, true);
        g->now_ms = loop_now_ms();
        g->is_busy = is_ready || transfers_due_ms(g->transfers) <= g->now_ms;
        if (fds[SUPERVISOR].revents && !receive(g))
            return;
        if (fds[DOOR].revents)
            door_serve(g);
        if (fds[FETCHES].revents)
            fetch_serve(g);
        if (fds[WEBSOCKETS].revents)
            websocket_serve(g);
        transfers_serve(g->transfers, fds[TRANSFERS].revents);
        for (size_t i = 0; i < COUNT(g->daemons); i++)
            MHD_run(g->daemons[i]);
        handshakes_suspend(g);
        bool is_due = g->now_ms >= sweep_ms;
        if (is_due) {
            door_sweep(g);
            report_flush();
        }
        if (is_due || sweep_ms == UINT64_MAX)
            sweep_ms = is_due && g->client_count == 0 ? UINT64_MAX : g->now_ms + SWEEP_MS;
    }
}

int main(void) {
    static struct gateway g;
    struct gateway_opening failure = { .failed = true };
    if (start(&g, &failure.error) < 0) {
        if (message_send(CHANNEL, &failure, sizeof failure, NULL, 0) < 0)
            err_print(&failure.error);
        _exit(EXIT_FAILURE);
    }
    serve(&g);
    for (size_t fd = 0; fd < g.client_slots; fd++)
        if (g.clients[fd] && g.clients[fd]->exchange)
            upstream_report(g.clients[fd]->exchange);
    report_flush();
    shutdown(CHANNEL, SHUT_RDWR);
    _exit(EXIT_SUCCESS); /* tunnels may still be using what exit() would free */
}
