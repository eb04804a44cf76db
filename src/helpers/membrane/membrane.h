/* ambit-membrane serves one file or folder over FUSE. One thread answers the requests in turn (server.c), and
 * the main thread waits for the end (lifetime.c). Functions without a `struct err` return -1 with errno
 * set. */
#pragma once

#define FUSE_USE_VERSION 35

#include <errno.h>
#include <fuse_lowlevel.h>
#include <pthread.h>

#include "base/fd.h"
#include "helper_control/membrane_protocol.h"

/* The whole state of the process. `busy` is held while a request is served, and guards all that changes. */
struct membrane {
    struct membrane_order order;
    struct fuse_session *session;
    pthread_mutex_t busy;
    int inert; /* an O_PATH descriptor, on which every read and lock fails */
};

extern struct membrane membrane;

static inline void reply_status(fuse_req_t req, long result) {
    fuse_reply_err(req, result < 0 ? errno : 0);
}

static inline int fail_with(int code) {
    errno = code;
    return -1;
}

/* Each sets the operations that its file serves. */
void attributes_register(struct fuse_lowlevel_ops *ops);
void files_register(struct fuse_lowlevel_ops *ops);
void locks_register(struct fuse_lowlevel_ops *ops);
void names_register(struct fuse_lowlevel_ops *ops);

MUST_USE int server_start(int fuse, struct err *e); /* takes `fuse` */
void server_stop(void); /* empties the kernel's cache, cuts the connection, and waits for both */
