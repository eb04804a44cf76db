/* For a spawned capsule: reads the {"signal": N} that the spawning program sends. Anything else, and the end
 * of the socket, kills the capsule. */
#include <errno.h>
#include <signal.h>

#include "base/json.h"
#include "workers/worker.h"

static struct watch orders;

static void on_order(void *context) {
    static struct request request = { .kind = REQUEST_SIGNAL };
    struct workplace *w = context;
    char text[64];
    ssize_t len = recv(orders.fd, text, sizeof text, MSG_DONTWAIT);
    if (len < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    AUTO_JSON json_t *order = len > 0 ? json_loadb(text, (size_t)len, 0, NULL) : NULL;
    json_int_t signal = order ? json_integer_value(json_object_get(order, "signal")) : SIGKILL;
    if (!order)
        loop_remove(&w->loop, &orders);
    request.number = (uint32_t)signal;
    if (signal > 0 && signal <= SIGRTMAX)
        monitor_tell(&request, REQUEST_SIZE(number));
}

static int start(struct workplace *w, struct err *e) {
    json_seed();
    orders = (struct watch){ w->fds[0], on_order, w };
    return loop_add(&w->loop, &orders, EPOLLIN) < 0 ? err_sys(e, "cannot listen to the spawner") : 0;
}

const struct job spawner_job = { .reads_unix_socket = true, .start = start };
