#include "helpers/gateway/transfers.h"

#include <unistd.h>

#include "base/loop.h"

enum { SPARE_HANDLES = 64, IDLE_CONNECTIONS = 256, BATCH = 64, KNOWN_FDS = 4096 };

struct transfers {
    CURLM *multi;
    int epoll_fd;
    uint64_t due_ms;
    CURL *spare[SPARE_HANDLES];
    size_t spare_count;
    struct known {
        uint32_t wanted, watched;
        bool is_connection;
    } sockets[KNOWN_FDS];
};

static void watch(struct transfers *t, int fd, uint32_t events) {
    struct epoll_event event = { events, { .fd = fd } };
    if (!events)
        epoll_ctl(t->epoll_fd, EPOLL_CTL_DEL, fd, NULL);
    else if (epoll_ctl(t->epoll_fd, EPOLL_CTL_MOD, fd, &event) < 0)
        epoll_ctl(t->epoll_fd, EPOLL_CTL_ADD, fd, &event);
    if (fd < KNOWN_FDS)
        t->sockets[fd].watched = events;
}

/* A kept connection stays watched between requests, which spares two system calls for each. */
static int on_socket(__attribute__((unused)) CURL *easy, curl_socket_t fd, int what, void *context,
                     __attribute__((unused)) void *own) {
    struct transfers *t = context;
    uint32_t events = (what & CURL_POLL_IN ? EPOLLIN : 0) | (what & CURL_POLL_OUT ? EPOLLOUT : 0);
    if (fd < KNOWN_FDS)
        t->sockets[fd].wanted = events;
    if (fd >= KNOWN_FDS || !t->sockets[fd].is_connection || (events && events != t->sockets[fd].watched))
        watch(t, fd, events);
    return 0;
}

static int on_connection(void *context, curl_socket_t fd, __attribute__((unused)) curlsocktype purpose) {
    struct transfers *t = context;
    if (fd < KNOWN_FDS)
        t->sockets[fd] = (struct known){ .is_connection = true };
    return CURL_SOCKOPT_OK;
}

static int on_close(void *context, curl_socket_t fd) {
    struct transfers *t = context;
    if (fd < KNOWN_FDS)
        t->sockets[fd] = (struct known){ 0 };
    return close(fd);
}

static int on_timer(__attribute__((unused)) CURLM *multi, long ms, void *context) {
    struct transfers *t = context;
    t->due_ms = ms < 0 ? UINT64_MAX : loop_now_ms() + (uint64_t)ms;
    return 0;
}

int transfers_new(struct transfers **out, struct err *e) {
    struct transfers *t = *out = mem_alloc(1, sizeof *t);
    t->due_ms = UINT64_MAX;
    t->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    t->multi = curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK ? curl_multi_init() : NULL;
    if (t->epoll_fd < 0 || !t->multi)
        return err_set(e, "cannot start libcurl");
    curl_multi_setopt(t->multi, CURLMOPT_SOCKETFUNCTION, on_socket);
    curl_multi_setopt(t->multi, CURLMOPT_SOCKETDATA, t);
    curl_multi_setopt(t->multi, CURLMOPT_TIMERFUNCTION, on_timer);
    curl_multi_setopt(t->multi, CURLMOPT_TIMERDATA, t);
    curl_multi_setopt(t->multi, CURLMOPT_MAXCONNECTS, (long)IDLE_CONNECTIONS);
    curl_multi_setopt(t->multi, CURLMOPT_PIPELINING, CURLPIPE_NOTHING);
    return 0;
}

int transfers_fd(const struct transfers *t) {
    return t->epoll_fd;
}

uint64_t transfers_due_ms(const struct transfers *t) {
    return t->due_ms;
}

static void collect(struct transfers *t) {
    int left = 0;
    for (const CURLMsg *message = NULL; (message = curl_multi_info_read(t->multi, &left));) {
        char *owner = NULL;
        CURLcode result = message->data.result;
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &owner);
        struct transfer *transfer = (void *)owner;
        transfer_stop(t, transfer);
        transfer->done(transfer, result);
    }
}

void transfers_serve(struct transfers *t, bool is_readable) {
    struct epoll_event events[BATCH];
    int running = 0;
    int count = is_readable ? epoll_wait(t->epoll_fd, events, BATCH, 0) : 0;
    for (int i = 0; i < count; i++) {
        uint32_t got = events[i].events;
        int what = (got & ~(uint32_t)EPOLLOUT ? CURL_CSELECT_IN : 0) |
                   (got & ~(uint32_t)EPOLLIN ? CURL_CSELECT_OUT : 0);
        int fd = events[i].data.fd;
        if (fd < KNOWN_FDS && !t->sockets[fd].wanted)
            watch(t, fd, 0);
        else
            curl_multi_socket_action(t->multi, fd, what, &running);
    }
    if (t->due_ms <= loop_now_ms()) {
        /* libcurl counts in microseconds. Called too early, it would not set its timer again. */
        long ms = -1;
        curl_multi_socket_action(t->multi, CURL_SOCKET_TIMEOUT, 0, &running);
        curl_multi_timeout(t->multi, &ms);
        on_timer(t->multi, ms, t);
    }
    collect(t);
}

struct transfer *transfer_new(struct transfers *t) {
    CURL *easy = t->spare_count > 0 ? t->spare[--t->spare_count] : curl_easy_init();
    if (!easy)
        return NULL;
    struct transfer *transfer = mem_alloc(1, sizeof *transfer);
    transfer->easy = easy;
    return transfer;
}

bool transfer_start(struct transfers *t, struct transfer *transfer) {
    curl_easy_setopt(transfer->easy, CURLOPT_SOCKOPTFUNCTION, on_connection);
    curl_easy_setopt(transfer->easy, CURLOPT_SOCKOPTDATA, t);
    curl_easy_setopt(transfer->easy, CURLOPT_CLOSESOCKETFUNCTION, on_close);
    curl_easy_setopt(transfer->easy, CURLOPT_CLOSESOCKETDATA, t);
    transfer->is_running = curl_easy_setopt(transfer->easy, CURLOPT_PRIVATE, transfer) == CURLE_OK &&
                           curl_multi_add_handle(t->multi, transfer->easy) == CURLM_OK;
    return transfer->is_running;
}

void transfer_stop(struct transfers *t, struct transfer *transfer) {
    if (transfer->is_running)
        curl_multi_remove_handle(t->multi, transfer->easy);
    transfer->is_running = false;
}

/* Only a handle whose transfer came to an ordinary end is used again, and none of its options is. */
void transfer_free(struct transfers *t, struct transfer *transfer) {
    bool is_clean = !transfer->is_running && !transfer->paused && !*transfer->error;
    transfer_stop(t, transfer);
    if (is_clean && t->spare_count < SPARE_HANDLES) {
        curl_easy_reset(transfer->easy);
        t->spare[t->spare_count++] = transfer->easy;
    } else {
        curl_easy_cleanup(transfer->easy);
    }
    curl_slist_free_all(transfer->headers);
    free(transfer);
}
