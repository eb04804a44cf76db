/* The real portal, through a real socket. Each line of the input is a step: a letter, a digit that chooses
 * the client, a digit N, and text.
 *
 *   c  sends the text and a NUL, with N descriptors    p  sends only the text
 *   r  reads the answers                               x  hangs up
 *   f  makes the monitor fail with errno N from now on, or succeed if N is 0
 *   k  ends the last pick with N files                 l  likewise, but their descriptors are lost
 *
 * "Digits" go on past 9 in ASCII. It is accepted if answers were read, and none was an error. */
#include "mock_monitor.h"

#include <stdio.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/local.h"
#include "base/memfile.h"
#include "base/message.h"
#include "workers/portal/portal.h"

enum { CLIENTS = 4, MAX_STEPS = 64 };

static struct run {
    struct mock_monitor monitor;
    int address, file; /* the way to the listener, and what is passed wherever a descriptor is wanted */
    int clients[CLIENTS];
    uint32_t ticket;
    bool has_answer, has_error;
} run;

#define IS_TERMINATED(array) (memchr(array, '\0', sizeof(array)) != NULL)

static void check_spawn_items(int fd) {
    AUTO_BUF struct buf items = { 0 };
    struct err e;
    REQUIRE(memfile_read(fd, MIB, &items, &e) == 0);
    for (size_t at = 0; at < items.len; at += strlen(items.data + at) + 1) {
        char tag = items.data[at];
        REQUIRE(tag == SPAWN_ARGUMENT || tag == SPAWN_RULE || tag == SPAWN_HAS_RULES);
    }
}

static void serve(struct mock_monitor *m, const struct request *r, const int *fds) {
    if (r->kind == REQUEST_PICK) {
        REQUIRE(IS_TERMINATED(r->pick.purpose));
        run.ticket = r->pick.ticket;
    } else if (r->kind == REQUEST_OFFER) {
        REQUIRE(IS_TERMINATED(r->offer.path) && IS_TERMINATED(r->offer.with) &&
                r->offer.seconds <= INT32_MAX);
    } else if (r->kind == REQUEST_SPAWN) {
        check_spawn_items(fds[3]);
        m->given[1] = fcntl(run.file, F_DUPFD_CLOEXEC, 0);
    }
    if (r->kind == REQUEST_SPAWN || r->kind == REQUEST_FETCH || r->kind == REQUEST_PACK ||
        r->kind == REQUEST_READ_ONLY_FILE)
        m->given[0] = fcntl(run.file, F_DUPFD_CLOEXEC, 0);
}

static void read_answers(int client) {
    static char bytes[256 * 1024];
    for (ssize_t len = 0; (len = recv(client, bytes, sizeof bytes - 1, MSG_DONTWAIT)) > 0;) {
        bytes[len] = '\0';
        for (const char *at = bytes; at < bytes + len; at += strlen(at) + 1) {
            AUTO_JSON json_t *answer = json_loads(at, 0, NULL);
            REQUIRE(json_is_object(json_object_get(answer, "parameters")));
            run.has_answer = true;
            run.has_error |= json_object_get(answer, "error") != NULL;
        }
    }
}

static void end_pick(size_t count, const int *fds, size_t fd_count) {
    static struct order order = { .kind = ORDER_PICKED };
    order.picked.ticket = run.ticket;
    order.picked.count = (uint32_t)count;
    for (size_t i = 0; i < count; i++)
        (void)snprintf(order.picked.paths[i], sizeof *order.picked.paths, "/picked/%zu", i);
    mock_monitor_order_with(&run.monitor, &order, ORDER_SIZE(picked), fds, fd_count);
}

static void take_step(struct arena *a, struct cursor line) {
    uint32_t step = script_number(&line, 1);
    int *client = &run.clients[script_number(&line, 1) % CLIENTS];
    size_t n = (script_number(&line, 1) - '0') % (MESSAGE_MAX_FDS + 1);
    int fds[MESSAGE_MAX_FDS];
    for (size_t i = 0; i < n; i++)
        fds[i] = run.file;
    if (step == 'c' || step == 'p') {
        if (*client < 0)
            REQUIRE((*client = local_connect(AT_FDCWD, fd_path(run.address).text)) >= 0);
        message_offer(*client, arena_strndup(a, (const char *)line.at, line.left), line.left + (step == 'c'),
                      fds, n);
    } else if (step == 'r') {
        read_answers(*client);
    } else if (step == 'x') {
        fd_drop(client);
    } else if (step == 'f') {
        run.monitor.result = -(int)n;
    } else if (step == 'k' || step == 'l') {
        end_pick(n, fds, step == 'k' ? n : 0);
    }
    mock_monitor_settle(&run.monitor);
}

bool fuzz_portal(const struct sample *s) {
    static const char capabilities[] = "[{\"name\":\"/data\"}]";
    static int listener = -1;
    static int address = -1;
    struct err e;
    if (listener < 0)
        REQUIRE((listener = local_listen_unnamed(&address)) >= 0);
    size_t fd_count = harness_count_fds();
    int file = memfile_make(capabilities, strlen(capabilities), &e);
    run = (struct run){ { JOB_PORTAL, serve,
                          .workplace.fds = { fcntl(listener, F_DUPFD_CLOEXEC, 0), file,
                                             fcntl(file, F_DUPFD_CLOEXEC, 0) } },
                        address,
                        file,
                        .clients = { -1, -1, -1, -1 } };
    mock_monitor_start(&run.monitor, &portal_job);
    struct cursor script = s->input;
    for (int i = 0; i < MAX_STEPS && script.left > 0; i++) {
        const uint8_t *end = memchr(script.at, '\n', script.left);
        struct cursor line;
        REQUIRE(cursor_split(&script, end ? (size_t)(end - script.at) : script.left, &line));
        script_number(&script, 1);
        take_step(s->arena, line);
    }
    for (size_t i = 0; i < CLIENTS; i++)
        fd_drop(&run.clients[i]);
    mock_monitor_settle(&run.monitor);

    struct portal *portal = run.monitor.workplace.state;
    REQUIRE(portal->server.client_count == 0 && !portal->picks);
    varlink_server_done(&portal->server);
    json_decref(portal->capabilities);
    fd_drop(&portal->link);
    fd_drop(&run.file);
    mock_monitor_done(&run.monitor);
    REQUIRE(harness_count_fds() == fd_count);
    return run.has_answer && !run.has_error;
}
