/* Runs a real job in this process, and plays its monitor. Every request must be one that the job may make. */
#pragma once

#include "harness.h"
#include "workers/worker.h"

struct mock_monitor {
    /* Set by the target. `serve` sees each request and its descriptors, and may change the reply, which holds
     * `result` at first. It may put descriptors in `given`. */
    enum worker_job job;
    void (*serve)(struct mock_monitor *m, const struct request *request, const int *fds);
    int result;
    struct workplace workplace; /* its `fds` */

    struct reply reply;
    int given[REPLY_MAX_FDS];
    size_t served; /* how many requests came */
    int requests, orders;
};

void mock_monitor_start(struct mock_monitor *m, const struct job *job);
void mock_monitor_settle(struct mock_monitor *m); /* runs the job until it has nothing to do */

/* These two also settle. */
void mock_monitor_order(struct mock_monitor *m, const struct order *order, size_t size);
void mock_monitor_order_with(struct mock_monitor *m, const struct order *order, size_t size, const int *fds,
                             size_t fd_count);

/* Frees the job's `state`, but nothing that it points to. */
void mock_monitor_done(struct mock_monitor *m);

/* Parts of the `workers` target. Each returns whether the job took the script for what it is meant to read.
 */
bool relay_worker_run(struct cursor script);
bool log_worker_run(struct cursor script, enum worker_job job);
