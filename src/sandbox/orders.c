/* The orders tell init what to build. The supervisor sends them as bytes, and both halves are in this file.
 *
 * Init gets only the parts of the plan that it uses; in its copy every other field is zero. It gets nothing
 * of the handover's files, which may be secrets: see made_files.c. */
#include "sandbox/init.h"

#include <errno.h>
#include <poll.h>
#include <sys/param.h>

#include "base/message.h"
#include "paths/view_pack.h"

enum { CHUNK_BYTES = 32 * 1024 }; /* one message must fit in the socket's buffer */

/* Applies PACK or UNPACK to each value that holds no pointer. */
#define EACH_VALUE(DO, stream, plan, manifest, limits)                                                       \
    (DO(stream, (plan)->explains), DO(stream, (plan)->has_terminal), DO(stream, (plan)->shows_host_sockets), \
     DO(stream, (plan)->has_peers), DO(stream, (plan)->has_tcp), DO(stream, (plan)->has_udp),                \
     DO(stream, (plan)->is_service), DO(stream, (plan)->has_portal), DO(stream, (plan)->may_freeze),         \
     DO(stream, (plan)->takes_shares), DO(stream, (plan)->takes_mounts),                                     \
     DO(stream, (plan)->waits_for_mounts), DO(stream, (plan)->paths.may_spawn),                              \
     DO(stream, (plan)->syscalls), DO(stream, (manifest)->name),                                             \
     DO(stream, (manifest)->audit.standard_output), DO(stream, (manifest)->audit.standard_error),            \
     DO(stream, (manifest)->resources.timeout_ms), DO(stream, (limits)->value),                              \
     DO(stream, (limits)->mechanism), DO(stream, (limits)->has_alarm), DO(stream, (limits)->cgroups.len))

/* A node is named by its path. It may be NULL. */
static void pack_node(struct buf *out, const struct node *node) {
    pack_text(out, node ? node->path : NULL);
}

static struct node *unpack_node(const struct view *view, struct cursor *in) {
    const char *path = unpack_bytes(in);
    const char *rest = "";
    const struct node *node = path ? view_nearest(view, path, &rest) : NULL;
    if (*rest)
        abort();
    return (struct node *)node;
}

/* For a WebAssembly module, what init executes is the engine. */
static void pack_command(struct buf *out, const struct plan *plan) {
    pack_text(out, plan->wasi ? plan->wasi->argv.items[0] : plan->cmd);
    pack_text(out, plan->cwd);
    pack_texts(out, plan->wasi ? &plan->wasi->argv : &plan->argv);
    pack_texts(out, plan->wasi ? &plan->wasi->envp : &plan->envp);
}

static void unpack_command(struct arena *a, struct cursor *in, struct plan *plan) {
    plan->cmd = unpack_bytes(in);
    plan->cwd = unpack_bytes(in);
    plan->argv = unpack_texts(a, in);
    plan->envp = unpack_texts(a, in);
}

static void pack_plan(struct buf *out, const struct plan *plan) {
    EACH_VALUE(PACK, out, plan, plan->manifest, plan->limits);
    VEC_FOR (cgroup, &plan->limits->cgroups) {
        pack_text(out, cgroup->path);
        PACK(out, cgroup->controllers);
    }
    pack_command(out, plan);
    view_pack(out, &plan->paths.view);
    pack_texts(out, &plan->proc_covers);
    PACK(out, plan->logs.len);
    VEC_FOR (log, &plan->logs) {
        pack_text(out, log->name);
        pack_node(out, log->fifo);
        pack_node(out, log->lines);
    }
}

static const struct plan *unpack_plan(struct arena *a, struct cursor *in) {
    struct plan *plan = ARENA_NEW(a, struct plan);
    struct manifest *manifest = ARENA_NEW(a, struct manifest);
    struct limits *limits = ARENA_NEW(a, struct limits);
    plan->manifest = manifest;
    plan->limits = limits;
    EACH_VALUE(UNPACK, in, plan, manifest, limits);
    VEC_FOR (cgroup, &limits->cgroups) {
        cgroup->path = unpack_bytes(in);
        UNPACK(in, cgroup->controllers);
    }
    unpack_command(a, in, plan);
    plan->paths.view = view_unpack(a, in);
    plan->proc_covers = unpack_texts(a, in);
    UNPACK(in, plan->logs.len);
    plan->logs.items = arena_alloc(a, plan->logs.len, sizeof *plan->logs.items);
    VEC_FOR (log, &plan->logs) {
        log->name = unpack_bytes(in);
        log->fifo = unpack_node(&plan->paths.view, in);
        log->lines = unpack_node(&plan->paths.view, in);
    }
    return plan;
}

/* A closed channel is no error here: init has failed already, and its report says why. */
static int send_message(int channel, const void *bytes, size_t len, int fd, struct err *e) {
    if (message_send(channel, bytes, len, &fd, fd >= 0) < 0 && errno != EPIPE && errno != ECONNRESET)
        return err_sys(e, "cannot reach the sandbox");
    return 0;
}

int orders_send(int channel, const struct plan *plan, const struct handover *handover, struct err *e) {
    AUTO_BUF struct buf bytes = { 0 };
    buf_reserve(&bytes, CHUNK_BYTES);
    pack_plan(&bytes, plan);
    PACK(&bytes, plan->listeners.len);
    PACK(&bytes, handover->mask);
    PACK(&bytes, handover->has_shares);
    if (send_message(channel, &bytes.len, sizeof bytes.len, -1, e) < 0)
        return -1;
    for (size_t at = 0; at < bytes.len; at += CHUNK_BYTES)
        if (send_message(channel, bytes.data + at, MIN(bytes.len - at, (size_t)CHUNK_BYTES), -1, e) < 0)
            return -1;
    return 0;
}

int orders_receive(struct init *init, struct err *e) {
    size_t len = 0;
    if (message_receive(init->errands, &len, sizeof len, NULL, 0) < 0)
        return err_set(e, "the supervisor is gone");
    uint8_t *bytes = arena_alloc(&init->arena, len, 1);
    for (size_t at = 0; at < len; at += CHUNK_BYTES)
        if (message_receive(init->errands, bytes + at, MIN(len - at, (size_t)CHUNK_BYTES), NULL, 0) < 0)
            return err_set(e, "the supervisor is gone");
    /* It may have sent all this and died before init asked the kernel to be killed with it. */
    if (poll(&(struct pollfd){ .fd = init->reports }, 1, 0) != 0)
        return err_set(e, "the supervisor is gone");
    struct cursor in = { bytes, len };
    init->plan = unpack_plan(&init->arena, &in);
    UNPACK(&in, init->listener_count);
    UNPACK(&in, init->mask);
    UNPACK(&in, init->has_shares);
    return 0;
}

int orders_send_next(int channel, int fd, struct err *e) {
    return send_message(channel, "", 1, fd, e);
}

int orders_receive_next(const struct init *init, int *fd) {
    char nothing = 0;
    return message_receive(init->errands, &nothing, sizeof nothing, fd, fd != NULL);
}
