/* One system call that the program's filter has sent to the monitor.
 *
 * The program can change its memory and its descriptors at any moment. So the monitor copies the arguments
 * once, takes the socket, decides on those copies, and makes the call itself. It lets a call continue only
 * where the decision rests on nothing that the program can change. On any error, the call fails. */
#pragma once

#include <linux/seccomp.h>
#include <netinet/in.h>

#include "monitor/core/monitor.h"

/* A handler returns the call's result, a negative errno value, or one of these. */
enum { CALL_CONTINUES = -5000, CALL_PARKED = -5001, CALL_ANSWERED = -5002 };

struct call {
    struct monitor *monitor;
    uint64_t id;
    pid_t tid;
    struct seccomp_data data;

    int socket; /* the monitor's copy of the caller's socket, or -1 */
    int domain, type;
    uint64_t namespace; /* its SO_NETNS_COOKIE */
    bool foreign;       /* the socket belongs to another network namespace */
    struct socket_address address;
    int target;      /* the socket file that `address` names through /proc/self/fd, or -1 */
    size_t progress; /* bytes sent so far */

    bool was_woken; /* by a change to its descriptors */
    long (*retry)(struct call *call);
    long timeout_result;
    uint64_t deadline_ms;
    struct watch watch;
    struct call *next, **link; /* `link` is NULL unless the call is parked */
};

static inline int call_int(const struct call *call, size_t index) {
    return (int)(uint32_t)call->data.args[index];
}

struct iovec call_span(uint64_t address, size_t len); /* in the caller's memory */

/* These return 0 (or a descriptor) or a negative errno value. */
MUST_USE int call_read(const struct call *call, uint64_t from, void *bytes, size_t len);
MUST_USE int call_write(const struct call *call, uint64_t to, const void *bytes, size_t len);
MUST_USE int call_read_address(struct call *call, uint64_t from, int len);
MUST_USE int call_take_fd(const struct call *call, int fd);
MUST_USE int
call_take_socket(struct call *call); /* the first argument; also fills domain, type and foreign */

/* Puts a copy of `fd` at the caller's descriptor `number`. */
MUST_USE int call_replace_fd(struct call *call, int number, int fd, bool close_on_exec);

/* Answers with a new descriptor of the caller's, a copy of `fd`. Returns what the handler should. */
long call_answer_fd(struct call *call, int fd, bool close_on_exec);

struct caller *call_caller(const struct call *call); /* what is remembered about the thread, for a while */

/* A number from the caller's /proc status, such as "Tgid"; -1 if it is gone. */
long call_status(const struct call *call, const char *field, int base);
const char *call_cwd(const struct call *call, struct arena *a); /* NULL if it is gone */
bool call_is_live(const struct call *call);

/* Sends the result, unless it is CALL_PARKED, and releases the call. */
void call_finish(struct call *call, long result);

/* Lets a blocking call wait without holding up any other. `retry` runs again when the socket is writable or,
 * without `pollable`, at each tick. The socket's send timeout ends the wait with `timeout_result`. */
long parking_enter(struct call *call, long (*retry)(struct call *), bool pollable, long timeout_result);
void parking_leave(struct call *call);
void parking_tick(struct monitor *monitor);

/* Puts `fresh` in the place of the call's socket, in the caller and in the call. Takes `fresh`, which may be
 * a negative errno value. */
MUST_USE int swap_socket(struct call *call, int fresh);
