/* Takes the order, serves it, and ends as helper_control/membrane_protocol.h says. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/message.h"
#include "helpers/membrane/lifetime.h"
#include "helpers/membrane/quota.h"

enum { CHANNEL = STDIN_FILENO };

struct membrane membrane = { .busy = PTHREAD_MUTEX_INITIALIZER };

/* libfuse would write to the program's stderr, about failures that reach the program as errors anyway. */
static void keep_quiet(enum fuse_log_level level, const char *format, va_list arguments) {
}

static int prepare(struct err *e) {
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });
    umask(0); /* the kernel has applied the program's */
    fuse_set_log_func(keep_quiet);
    membrane.inert = open("/", O_PATH | O_CLOEXEC);
    if (membrane.inert < 0 || signal(SIGPIPE, SIG_IGN) == SIG_ERR || signal(SIGXFSZ, SIG_IGN) == SIG_ERR)
        return err_sys(e, "cannot start");
    return 0;
}

static int start(struct err *e) {
    struct membrane_order *order = &membrane.order;
    int fds[MESSAGE_MAX_FDS];
    if (message_receive(CHANNEL, order, sizeof *order, fds, COUNT(fds)) < 0 ||
        strncmp(order->version, AMBIT_VERSION, sizeof order->version) != 0)
        return err_set(e, MEMBRANE_PROGRAM " belongs to another version of Ambit");
    size_t count = 1;
    int lease = order->has_lease ? fds[count++] : -1;
    int source = order->has_source ? fds[count++] : -1;
    int tally = order->has_tally ? fds[count++] : -1;
    if (fds[count - 1] < 0)
        return err_set(e, MEMBRANE_PROGRAM " did not get its descriptors");
    if (prepare(e) < 0 || nodes_init(e) < 0 || lifetime_init(lease, source, e) < 0 ||
        (tally >= 0 && quota_init(tally, e) < 0))
        return -1;
    return server_start(fds[0], e);
}

int main(void) {
    static struct membrane_answer answer;
    answer.failed = start(&answer.error) < 0;
    if (message_send(CHANNEL, &answer, sizeof answer, NULL, 0) < 0 || answer.failed)
        _exit(EXIT_FAILURE);
    lifetime_await_end(CHANNEL);
    server_stop();
    shutdown(CHANNEL, SHUT_RDWR);
    lifetime_release();
    _exit(EXIT_SUCCESS); /* threads may still be waiting for locks */
}
