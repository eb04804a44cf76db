/* The confined side: what each job has to work with. Nothing in this folder has the caller's authority. */
#pragma once

#include "base/loop.h"
#include "workers/protocol.h"

/* The main() of a worker. `words` follow argv[0]. */
_Noreturn void worker_main(char **words);

/* A job's descriptors, and the loop that serves it. */
struct workplace {
    int fds[WORKER_MAX_FDS]; /* -1 for those that it was not given */
    struct loop loop;
    struct watch orders;
    const struct job *job;
    void *state; /* the job's own */
};

struct job {
    bool reads_unix_socket; /* of the program's, so that descriptors can come with its bytes */
    /* May be NULL. It runs before the process is confined, so it must read nothing of the program's. */
    void (*prepare)(struct workplace *w);
    MUST_USE int (*start)(struct workplace *w, struct err *e); /* may be NULL */
    /* May be NULL. `size` is that of the whole order. It takes `fds`, which ends with -1. */
    void (*obey)(struct workplace *w, const struct order *order, size_t size, int *fds);
};

extern const struct job control_job, resolver_job, relay_job, portal_job, notices_job, spawner_job, log_job,
    output_job, explainer_job;

/* Sets up the loop and starts the job. After this, each loop_turn() serves it. */
MUST_USE int workplace_open(struct workplace *w, const struct job *job, struct err *e);

/* Gives up everything that the job does not need, for good. */
MUST_USE int worker_confine(enum worker_job job, struct err *e);

/* The channels to the monitor. They are the standard ones, unless a test plays the monitor. */
extern struct monitor_channels { int requests, orders; } monitor_channels;

/* Sends a request that has no reply. A worker whose monitor has gone exits. */
void monitor_tell(const struct request *request, size_t size);
void monitor_answer(int result); /* to an order */

/* Sends a request with `fds`, which stay the caller's, and waits for the reply. Returns its result. */
struct round_trip {
    const struct request *request;
    size_t size;
    const int *fds;
    size_t fd_count;

    struct reply reply;
    int got[REPLY_MAX_FDS]; /* the caller's to close; -1 where none came */
};
int monitor_ask(struct round_trip *trip);

/* Fills a character array of a request. A NULL text is empty, and one that does not fit is cut. */
#define REQUEST_PUT(array, text) request_put(array, sizeof(array), text)
void request_put(char *array, size_t size, const char *text);
