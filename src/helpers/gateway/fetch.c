/* The gateway's end of each Fetch, a capability to make HTTP requests; docs/http.md has the messages. The
 * holder of a Fetch may be in any sandbox, and could stall the gateway with a hostile socket. So the gateway
 * itself makes every socket that it reads. To a socket that it is given, it writes only once, without
 * waiting. */
#include <errno.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/time.h>

#include "base/fd.h"
#include "base/message.h"
#include "base/text.h"
#include "base/varlink_wire.h"
#include "helpers/gateway/gateway.h"

enum { MAX_FETCHES = 4096, MAX_QUESTION_BYTES = 4095, BATCH = 64, TICK_US = 20000 };

struct fetch {
    int fd;
    struct narrowing *narrowing;
};

static void fetch_free(struct gateway *g, struct fetch *fetch) {
    epoll_ctl(g->fetch_epoll, EPOLL_CTL_DEL, fetch->fd, NULL);
    fd_drop(&fetch->fd);
    narrowing_drop(fetch->narrowing);
    free(fetch);
    g->fetch_count--;
}

static void watch(struct gateway *g, int fd, struct narrowing *narrowing) {
    struct fetch *fetch = mem_alloc(1, sizeof *fetch);
    *fetch = (struct fetch){ fd, narrowing };
    narrowing_hold(narrowing);
    if (++g->fetch_count > MAX_FETCHES || fcntl(fd, F_SETFL, O_NONBLOCK) < 0 ||
        epoll_ctl(g->fetch_epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){ EPOLLIN, { .ptr = fetch } }) < 0)
        fetch_free(g, fetch);
}

static void on_tick(__attribute__((unused)) int signal) {
}

void fetch_admit(struct gateway *g, int fd) {
    sigset_t tick;
    sigemptyset(&tick);
    sigaddset(&tick, SIGALRM);
    sigaction(SIGALRM, &(struct sigaction){ .sa_handler = on_tick, .sa_flags = SA_RESTART }, NULL);
    pthread_sigmask(SIG_UNBLOCK, &tick, NULL);
    g->has_holders = true;
    watch(g, fd, narrowing_new_root());
}

/* The holder of a Fetch can send the gateway a socket that is set to linger for ever. Reading or closing the
 * connection that carries it then blocks, even inside libmicrohttpd. Only a signal ends such a wait, so a
 * timer sends signals while the loop is working. */
void fetch_guard(const struct gateway *g, bool is_working) {
    const struct timeval period = { .tv_usec = is_working ? TICK_US : 0 };
    if (g->has_holders)
        setitimer(ITIMER_REAL, &(struct itimerval){ period, period }, NULL);
}

static int make_pair(const struct gateway *g, const struct fetch *fetch, int type, int ends[2],
                     struct err *e) {
    if (type == SOCK_STREAM && g->client_count >= MAX_CLIENTS)
        return err_code(e, EMFILE, "the run has the limit of %d HTTP connections: close some", MAX_CLIENTS);
    if (type != SOCK_STREAM && g->fetch_count >= MAX_FETCHES)
        return err_code(e, EMFILE, "the run has the limit of %d Fetches: release some", MAX_FETCHES);
    if (narrowing_check_room(fetch->narrowing, e) < 0)
        return -1;
    return socketpair(AF_UNIX, type | SOCK_CLOEXEC, 0, ends) < 0 ? err_sys(e, "cannot make a socket") : 0;
}

/* Nothing is looked up or reached until a request has been judged. */
static int open_connection(struct gateway *g, const struct fetch *fetch, const char *origin, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    struct endpoint to;
    struct url url;
    int ends[2];
    if (url_parse(&a, origin, &to, &url, e) < 0)
        return -1;
    if (strchr(origin, '*') || url.path[1] || to.ports.first != to.ports.last)
        return err_set(e, "'%s' is not one scheme, host and port", origin);
    if (make_pair(g, fetch, SOCK_STREAM, ends, e) < 0)
        return -1;
    struct client *client = client_new(
        g, ends[0], &(struct gateway_arrival){ .address = to.network.base, .port = to.ports.first });
    (void)snprintf(client->name.text, sizeof client->name.text, "%s", to.name ? to.name : "");
    client->scheme = url.scheme;
    client->narrowing = fetch->narrowing;
    narrowing_hold(client->narrowing);
    server_admit(client);
    return ends[1];
}

static int narrow(struct gateway *g, const struct fetch *fetch, const char *methods, const char *url,
                  struct err *e) {
    struct narrowing *narrowing = fetch->narrowing;
    int ends[2];
    if (make_pair(g, fetch, SOCK_SEQPACKET, ends, e) < 0)
        return -1;
    AUTO_FD int ours = ends[0];
    AUTO_FD int theirs = ends[1];
    if ((methods || url) && narrowing_new(narrowing, &g->authority, methods, url, &narrowing, e) < 0)
        return -1;
    watch(g, fd_move(&ours), narrowing);
    return fd_move(&theirs);
}

static int obey(struct gateway *g, const struct fetch *fetch, const struct buf *question, struct err *e) {
    char *rest = question->data;
    if (question->len > MAX_QUESTION_BYTES || strlen(rest) != question->len)
        return err_set(e, "the message is too long, or has a NUL");
    const char *verb = strsep(&rest, " ");
    const char *first = strsep(&rest, " ");
    const char *second = strsep(&rest, " ");
    if (text_equal(verb, "open") && first && !second)
        return open_connection(g, fetch, first, e);
    if (text_equal(verb, "narrow") && first && second && !rest)
        return narrow(g, fetch, text_equal(first, "-") ? NULL : first,
                      text_equal(second, "-") ? NULL : second, e);
    return err_set(e, "a Fetch takes \"open ORIGIN\" or \"narrow METHODS URL\", with no other space");
}

static bool has_option(int fd, int name, int wanted) {
    int value = 0;
    return getsockopt(fd, SOL_SOCKET, name, &value, &(socklen_t){ sizeof value }) == 0 && value == wanted;
}

static void answer(struct gateway *g, const struct fetch *fetch, const struct buf *question, int to) {
    AUTO_ARENA struct arena a = { 0 };
    struct err e;
    if (!has_option(to, SO_DOMAIN, AF_UNIX) || !has_option(to, SO_TYPE, SOCK_SEQPACKET))
        return;
    AUTO_FD int made = obey(g, fetch, question, &e);
    const char *text = "ok";
    if (made < 0)
        text = arena_printf(&a, "%s %s", e.code == EACCES ? "denied" : e.code ? "refused" : "invalid", e.msg);
    message_offer(to, text, strlen(text), &made, made >= 0);
}

static void serve(struct gateway *g, struct fetch *fetch) {
    AUTO_BUF struct buf question = { 0 };
    struct varlink_fds fds = { .len = 0 };
    ssize_t len = varlink_receive(fetch->fd, &question, &fds);
    if (len == 0 || (len < 0 && errno != EAGAIN))
        fetch_free(g, fetch);
    else if (fds.len == 1)
        answer(g, fetch, &question, fds.items[0]);
    while (fds.len > 0)
        fd_drop(&fds.items[--fds.len]);
}

void fetch_serve(struct gateway *g) {
    struct epoll_event events[BATCH];
    int count = epoll_wait(g->fetch_epoll, events, BATCH, 0);
    for (int i = 0; i < count; i++)
        serve(g, events[i].data.ptr);
}
