/* What the targets for the workers and the monitor share. Their input is a script, and each run starts from
 * fresh state, so one file reproduces a finding. */
#pragma once

#include "fuzz.h"

#include "base/loop.h"
#include "workers/protocol.h"

/* Declares stand_in_NAME(), which gets the calls that other files make to NAME(), and real_NAME(). The name
 * must also be listed in meson.build. */
#define STAND_IN(name)                                                                                       \
    __typeof__(name) stand_in_##name __asm__("__wrap_" #name);                                               \
    __typeof__(name) real_##name __asm__("__real_" #name)

/* Enters new user and network namespaces, which have only a loopback. Fails if the host forbids that. */
MUST_USE int harness_isolate(struct err *e);

/* Starts the sandbox of the `monitor` target. Fails if the host cannot run one. */
MUST_USE int monitor_target_prepare(struct err *e);

/* A script's next little-endian number of at most 4 bytes, or 0 at its end. */
uint32_t script_number(struct cursor *script, size_t len);

/* A length of `width` bytes, and then that many bytes or as many as are left. */
struct cursor script_bytes(struct cursor *script, size_t width);

/* The protocol, written down a second time so that both sides can be held to it. */
struct request_shape {
    enum worker_job job; /* JOB_COUNT for any */
    size_t size;
    bool has_reply;
};
extern const struct request_shape request_shapes[REQUEST_KINDS];
bool request_is_in_order(enum worker_job job, const struct request *request, size_t size);

enum { HARNESS_MAX_FD = 192 };
size_t harness_count_fds(void); /* of those below HARNESS_MAX_FD */

bool harness_is_readable(int fd, int patience_ms);
bool harness_turn(struct loop *loop); /* handles one event, or returns false if there is none */

/* A socket that does not block, bound at `where`; or -1. */
int harness_bind(int type, const struct peer *where);
void harness_send_to(int socket, struct cursor bytes, const struct peer *to);
