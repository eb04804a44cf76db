#include "mock_monitor.h"

#include "base/fd.h"
#include "base/message.h"

enum { MAX_TURNS = 100000 }; /* a job that takes more is spinning */

static struct mock_monitor *current;

static void serve_all(struct mock_monitor *m) {
    static struct request request;
    int fds[REQUEST_MAX_FDS + 1];
    for (ssize_t size = 0;
         (size = message_take(m->requests, &request, sizeof request, fds, COUNT(fds))) >= 0;) {
        REQUIRE(request_is_in_order(m->job, &request, (size_t)size) && fds[REQUEST_MAX_FDS] < 0);
        m->served++;
        m->reply = (struct reply){ m->result, { -m->result, "not UTF-8: \xff", "a hint" }, "/a/path" };
        m->serve(m, &request, fds);
        size_t count = m->reply.result < 0 ? 0 : (size_t)(m->given[0] >= 0) + (m->given[1] >= 0);
        if (request_shapes[request.kind].has_reply)
            REQUIRE(message_send(m->requests, &m->reply, sizeof m->reply, m->given, count) == 0);
        for (size_t i = 0; i < COUNT(fds); i++)
            fd_drop(&fds[i]);
        for (size_t i = 0; i < COUNT(m->given); i++)
            fd_drop(&m->given[i]);
    }
}

/* The job is about to wait for a reply, and this thread is the only one that could send it. */
STAND_IN(message_receive);
int stand_in_message_receive(int socket, void *bytes, size_t len, int *fds, size_t fd_count) {
    if (current && socket == monitor_channels.requests) {
        serve_all(current);
        REQUIRE(harness_is_readable(socket, 0));
    }
    return real_message_receive(socket, bytes, len, fds, fd_count);
}

void mock_monitor_start(struct mock_monitor *m, const struct job *job) {
    struct err e;
    current = m;
    m->given[0] = m->given[1] = -1;
    REQUIRE(message_pair(&m->requests, &monitor_channels.requests, &e) == 0 &&
            message_pair(&m->orders, &monitor_channels.orders, &e) == 0 &&
            workplace_open(&m->workplace, job, &e) == 0);
}

void mock_monitor_settle(struct mock_monitor *m) {
    for (int turns = 0; harness_turn(&m->workplace.loop); turns++) {
        REQUIRE(turns < MAX_TURNS);
        serve_all(m);
    }
}

void mock_monitor_order_with(struct mock_monitor *m, const struct order *order, size_t size, const int *fds,
                             size_t fd_count) {
    REQUIRE(message_send(m->orders, order, size, fds, fd_count) == 0);
    mock_monitor_settle(m);
}

void mock_monitor_order(struct mock_monitor *m, const struct order *order, size_t size) {
    mock_monitor_order_with(m, order, size, NULL, 0);
}

void mock_monitor_done(struct mock_monitor *m) {
    REQUIRE(!harness_is_readable(monitor_channels.requests, 0)); /* no reply was left unread */
    current = NULL;
    free(m->workplace.state);
    loop_done(&m->workplace.loop);
    fd_drop(&m->requests);
    fd_drop(&m->orders);
    fd_drop(&monitor_channels.requests);
    fd_drop(&monitor_channels.orders);
}
