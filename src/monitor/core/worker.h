/* The monitor's hold on a worker: a confined process that parses what the program sends, and so may have been
 * taken over by it. workers/protocol.h has what the two say. A worker starts when it is first needed. One
 * that ends, breaks the protocol or does not answer is not replaced: what it served then fails. */
#pragma once

#include "monitor/core/monitor.h"

struct worker {
    enum worker_job job;
    struct monitor *monitor; /* NULL while none serves it; it can then only answer orders */
    void (*serve_request)(struct worker *worker);
    int (*before_start)(struct worker *worker, struct err *e); /* may be NULL; it can fill in `fds` */
    bool is_vital;                                             /* if it fails, the program is killed */

    int fds[WORKER_MAX_FDS]; /* its job's, until it starts */
    size_t fd_count;
    size_t drained_count;   /* the first so many are kept, and emptied if it fails, so that no writer waits */
    struct watch inputs[2]; /* the first of them, while input there would start it */

    enum { WORKER_WAITING, WORKER_RUNNING, WORKER_ENDED } state;
    pid_t pid;
    int pidfd, orders;
    struct watch requests;
    struct worker_answer *awaited; /* where the answer to the current order goes, until it comes */
};

/* Takes the descriptors. */
NEVER_NULL struct worker *worker_new(enum worker_job job, const int *fds, size_t fd_count,
                                     void (*serve_request)(struct worker *));
void worker_free(struct worker *worker); /* ends it; accepts NULL */

/* Has the monitor serve it from now on, and start it when one of its first `inputs` descriptors is readable.
 */
void worker_attach(struct worker *worker, struct monitor *monitor, size_t inputs);
void worker_detach(struct worker *worker);

void worker_start(void *worker); /* one that is waiting. If that fails, it has ended */

/* worker_new() and worker_attach(), for the monitor's one worker of that job. */
NEVER_NULL struct worker *worker_add(struct monitor *monitor, enum worker_job job, const int *fds,
                                     size_t fd_count, size_t inputs);

/* Sends an order that has no answer. Returns false if it could not go at once. */
bool worker_tell(struct worker *worker, const struct order *order, size_t size, const int *fds,
                 size_t fd_count);

/* Starts it if need be, sends an order, and serves its requests until it answers. Returns the answer's
 * result, or -EIO if the worker has ended. `out` may be NULL. */
int worker_ask(struct worker *worker, const struct order *order, size_t size, struct worker_answer *out);

/* Stops it, or lets it go on. Returns whether it is still now: stopped, or ended. */
bool worker_hold(void *worker, bool still);

/* Ends it, and tells the user why. */
void worker_fail(struct worker *worker, const char *why);

/* One request, and the making of its reply. */
struct exchange {
    struct monitor *monitor;
    struct worker *worker;
    struct request *request; /* of the size that its kind has; nothing else about it has been checked */
    size_t size;
    int fds[REQUEST_MAX_FDS]; /* -1 where none came. They are closed afterwards */

    struct reply reply;
    int given[REPLY_MAX_FDS]; /* to go with the reply, and then be closed; or -1 */
};

/* Returns the reply's result. With -1, `e` is the reply's error. */
typedef int request_handler(struct exchange *x, struct err *e);

/* A character array of a request as a string. The worker may have left out the NUL. */
#define REQUEST_TEXT(array) ((array)[sizeof(array) - 1] = '\0', (const char *)(array))
