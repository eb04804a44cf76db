/* What the explainer needs from outside its confinement. */
#include <errno.h>
#include <stdio.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/proc.h"
#include "monitor/monitor.h"
#include "trace/observer.h"
#include "workers/explainer_setup.h"

int explain_start(struct monitor *monitor, pid_t program, struct err *e) {
    static const struct order start = { .kind = ORDER_START };
    int setup = explainer_setup_make(monitor->plan, program, e);
    if (setup < 0)
        return -1;
    const int fds[] = { setup, fcntl(monitor->sandbox->root, F_DUPFD_CLOEXEC, 0) };
    int result =
        worker_ask(worker_add(monitor, JOB_EXPLAINER, fds, COUNT(fds), 0), &start, ORDER_BARE_SIZE, NULL);
    if (result == -EIO)
        return err_set(e, "cannot watch the program: the worker for that did not start");
    errno = -result;
    return result < 0 ? observer_explain_failure(e) : 0;
}

/* The explainer may ask only about a thread that it traces, and so is the program's. The open folder stays
 * with that thread, whatever becomes of its id. */
int explain_serve_inspect(struct exchange *x, UNUSED struct err *e) {
    const int fd = x->request->inspect.fd;
    char path[32];
    uint64_t process_id = 0;
    uint64_t tracer = 0;
    (void)snprintf(path, sizeof path, "/proc/%d", x->request->inspect.tid);
    AUTO_FD int thread = fd_open(AT_FDCWD, path, O_PATH | O_DIRECTORY, 0, 0);
    bool wants_file = x->request->inspect.what == INSPECT_FILE &&
                      proc_read_field(thread, "status", "Tgid", 10, &process_id);
    AUTO_FD int process = wants_file ? pidfd_open((pid_t)process_id, 0) : -1;
    if (!proc_read_field(thread, "status", "TracerPid", 10, &tracer) || tracer != (uint64_t)x->worker->pid)
        return -ESRCH;
    switch (x->request->inspect.what) {
    case INSPECT_FOLDER:
        (void)snprintf(path, sizeof path, "fd/%d", fd);
        return readlinkat(thread, fd == AT_FDCWD ? "cwd" : path, x->reply.text, sizeof x->reply.text - 1) < 0
                   ? -errno
                   : 0;
    case INSPECT_FILE:
        x->given[0] = pidfd_getfd(process, fd, 0);
        break;
    default:
        x->given[0] =
            fd_open(thread, x->request->inspect.what == INSPECT_TCP ? "net/tcp" : "net/tcp6", O_RDONLY, 0, 0);
    }
    return x->given[0] < 0 ? -errno : 0;
}

#define TEXT_OR_NULL(array) (*REQUEST_TEXT(array) ? (array) : NULL)

int explain_serve_denial(struct exchange *x, UNUSED struct err *e) {
    struct request *r = x->request;
    events_record_denial(x->monitor->events,
                         &(struct denial){ .rule = REQUEST_TEXT(r->denial.rule),
                                           .deny = TEXT_OR_NULL(r->denial.deny),
                                           .origin = { r->denial.tid, r->denial.call, r->denial.ip },
                                           .target = TEXT_OR_NULL(r->denial.target),
                                           .policy = TEXT_OR_NULL(r->denial.policy),
                                           .detail = TEXT_OR_NULL(r->denial.detail),
                                           .no_remedy = TEXT_OR_NULL(r->denial.no_remedy),
                                           .count = 1 });
    return 0;
}
