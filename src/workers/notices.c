/* Reads what a service says with sd_notify(), and tells the monitor when it is ready. */
#include <string.h>
#include <sys/param.h>

#include "workers/worker.h"

static void on_notice(void *context) {
    static struct request request = { .kind = REQUEST_READY };
    const struct workplace *w = context;
    char text[4096] = "\n";
    ssize_t len = recv(w->fds[0], text + 1, sizeof text - 3, MSG_DONTWAIT);
    text[MAX(len, 0) + 1] = '\n';
    if (strstr(text, "\nREADY=1\n"))
        monitor_tell(&request, REQUEST_BARE_SIZE);
}

static int start(struct workplace *w, struct err *e) {
    static struct watch notices;
    notices = (struct watch){ w->fds[0], on_notice, w };
    return loop_add(&w->loop, &notices, EPOLLIN) < 0 ? err_sys(e, "cannot watch for notices") : 0;
}

const struct job notices_job = { .reads_unix_socket = true, .start = start };
