/* Unix sockets that have a path. Neither a read-only mount nor Landlock stops a connect, so every one is
 * decided here: a socket in the sandbox's private storage is its own, and any other needs a unix rule. */

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "monitor/net/sockets.h"
#include "monitor/net/wires.h"

enum { PATH_OFFSET = offsetof(struct sockaddr_un, sun_path), MAX_BOUND_SOCKETS = 4096 };

/* What the path in a call's address means. */
struct place {
    const char *typed, *cwd;
    const char *guest; /* with its links resolved, as far as it exists */
    const char *host;
    const struct node *nearest;
};

bool unix_names_path(const struct call *call) {
    const struct socket_address *address = &call->address;
    return call->domain == AF_UNIX && address->len > PATH_OFFSET && address->len <= sizeof address->local &&
           address->any.sa_family == AF_UNIX && address->local.sun_path[0];
}

static bool is_private(const struct call *call, int fd) {
    struct stat st;
    struct stat root;
    return fd >= 0 && fstat(fd, &st) == 0 && fstat(call->monitor->sandbox->root, &root) == 0 &&
           st.st_dev == root.st_dev;
}

static int locate(const struct call *call, struct arena *a, struct place *out) {
    const char *path = call->address.local.sun_path;
    out->typed = arena_strndup(a, path, strnlen(path, call->address.len - PATH_OFFSET));
    out->cwd = out->typed[0] == '/' ? "/" : call_cwd(call, a);
    if (!out->cwd)
        return -ENOENT;
    out->guest = host_resolve_in_root(a, call->monitor->sandbox->root,
                                      out->typed[0] == '/' ? out->typed : path_join(a, out->cwd, out->typed));
    const char *rest = NULL;
    out->nearest = view_nearest(&call->monitor->plan->paths.view, out->guest, &rest);
    out->host = out->nearest->host ? path_join(a, out->nearest->host, rest) : out->guest;
    return out->nearest->kind == NODE_COVER ? -EACCES : 0;
}

static struct rule request_for(const struct place *place, enum action action) {
    return (
        struct rule){ .scheme = SCHEME_UNIX, .actions = action, .path = { ANCHOR_ROOT, place->host, false } };
}

static struct decision decide(const struct call *call, const struct rule *request) {
    const struct path_use use = { request->path.text, .actions = request->actions };
    const struct path_row *deny = table_denial(&call->monitor->plan->paths, use);
    const struct path_row *row = deny ? deny : table_grant(&call->monitor->plan->paths, use);
    return (struct decision){ row && !deny, row ? row->rule : NULL };
}

static int open_host_socket(const char *path, struct stat *st) {
    AUTO_FD int fd = fd_open(AT_FDCWD, path, O_PATH, 0, RESOLVE_NO_SYMLINKS);
    if (fd < 0 || fstat(fd, st) < 0)
        return -errno;
    return S_ISSOCK(st->st_mode) ? fd_move(&fd) : -ECONNREFUSED;
}

static bool is_bound_here(const struct monitor *monitor, const struct stat *st) {
    VEC_FOR (bound, &monitor->bound)
        if (bound->dev == st->st_dev && bound->ino == st->st_ino)
            return true;
    return false;
}

static void aim_at(struct socket_address *address, int fd) {
    *address = (struct socket_address){ .local.sun_family = AF_UNIX, .len = sizeof address->local };
    (void)snprintf(address->local.sun_path, sizeof address->local.sun_path, "%s", fd_path(fd).text);
}

/* Returns the socket file to connect to. */
static int choose_target(struct call *call, struct arena *a, const struct place *place) {
    const struct rule request = request_for(place, ACTION_CONNECT);
    struct decision decision = decide(call, &request);
    struct stat st = { 0 };
    AUTO_FD int outside = open_host_socket(place->host, &st);
    if (outside >= 0 && (decision.allowed || is_bound_here(call->monitor, &st)))
        return fd_move(&outside);

    AUTO_FD int inside = host_open_in_root(call->monitor->sandbox->root, place->guest);
    int error = errno;
    if (is_private(call, inside) && place->nearest->kind != NODE_SOCKET)
        return fd_move(&inside);
    if (decision.allowed)
        return outside;
    /* glibc tries nscd on the off chance. Nor does an answer tell what exists outside the view. */
    struct host_object object = host_find(a, place->host);
    bool exists = !object.missing && S_ISSOCK(object.st.st_mode);
    if (exists && !text_ends_with(place->host, "/run/nscd/socket"))
        monitor_deny(call->monitor, (struct refusal){ .request = &request, .deny = decision.rule });
    if (inside < 0)
        return -error;
    return exists ? -EACCES : -ECONNREFUSED;
}

int unix_aim(struct call *call) {
    AUTO_ARENA struct arena a = { 0 };
    struct place place;
    int result = locate(call, &a, &place);
    if (result == 0)
        result = wires_aim_unix(call, place.guest);
    if (result == WIRES_PASS)
        result = choose_target(call, &a, &place);
    if (result < 0)
        return result;
    fd_drop(&call->target);
    call->target = result;
    aim_at(&call->address, call->target);
    return 0;
}

/* The program cannot see a socket that an earlier run left behind, so it cannot clear it away itself. A
 * datagram connect tells a dead socket from a live one of any type, and a listener does not notice it. */
static void remove_stale(int folder, const struct place *place) {
    struct stat st;
    struct socket_address address;
    AUTO_FD int file = open_host_socket(place->host, &st);
    AUTO_FD int probe = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    aim_at(&address, file);
    if (file >= 0 && probe >= 0 && connect(probe, &address.any, address.len) < 0 && errno == ECONNREFUSED)
        unlinkat(folder, path_name(place->host), 0);
}

static long bind_on_host(struct call *call, struct arena *a, const struct place *place, mode_t mask) {
    struct monitor *monitor = call->monitor;
    const char *name = path_name(place->host);
    AUTO_FD int folder =
        fd_open(AT_FDCWD, path_parent(a, place->host), O_PATH | O_DIRECTORY, 0, RESOLVE_NO_SYMLINKS);
    if (folder < 0)
        return -errno;
    /* The full path is what getsockname() should give, but it is safe only if the program cannot bend it. */
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    bool bendable = !view_can_split(place->nearest) || strlen(place->host) >= sizeof address.sun_path;
    VEC_FOR (rule, &monitor->plan->manifest->authority.allow)
        bendable |= rule->at.text && (rule->actions & ACTION_WRITE);
    if (!node_is_writable(place->nearest))
        remove_stale(folder, place);
    (void)snprintf(address.sun_path, sizeof address.sun_path, "%s", bendable ? name : place->host);

    AUTO_FD int cwd = fd_open(AT_FDCWD, ".", O_PATH, 0, 0);
    if (fchdir(folder) < 0)
        return -errno;
    mode_t own_mask = umask(mask);
    int error = bind(call->socket, (struct sockaddr *)&address, sizeof address) < 0 ? errno : 0;
    umask(own_mask);
    struct stat st;
    if ((cwd >= 0 && fchdir(cwd) < 0) || error || fstatat(folder, name, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return error ? -error : -errno;

    struct bound_socket *record = NULL;
    VEC_FOR (bound, &monitor->bound)
        record = text_equal(bound->path, place->host) ? bound : record;
    if (record)
        *record = (struct bound_socket){ record->path, st.st_dev, st.st_ino };
    else
        VEC_PUSH(&monitor->arena, &monitor->bound,
                 (struct bound_socket){ arena_strdup(&monitor->arena, place->host), st.st_dev, st.st_ino });
    if (place->nearest->kind == NODE_SCRATCH) /* something to chmod and unlink */
        sandbox_bind_private(monitor->sandbox, -1, place->cwd, place->typed, mask);
    return 0;
}

long unix_bind(struct call *call) {
    AUTO_ARENA struct arena a = { 0 };
    struct place place;
    long mask = call_status(call, "Umask", 8);
    int result = mask < 0 ? -ESRCH : locate(call, &a, &place);
    if (result == 0)
        result = wires_bind_unix(call, place.guest);
    if (result != WIRES_PASS)
        return result;
    const struct rule request = request_for(&place, ACTION_LISTEN);
    struct decision decision = decide(call, &request);
    if (decision.allowed && call->monitor->bound.len < MAX_BOUND_SOCKETS)
        return bind_on_host(call, &a, &place, (mode_t)mask);
    if (decision.allowed)
        return -ENOSPC;
    if (place.nearest->kind == NODE_SCRATCH && (place.nearest->access & ACCESS_WRITE))
        return sandbox_bind_private(call->monitor->sandbox, call->socket, place.cwd, place.typed,
                                    (mode_t)mask);
    monitor_deny(call->monitor, (struct refusal){ .request = &request, .deny = decision.rule });
    return -EACCES;
}

void unix_remove_bound(struct monitor *monitor) {
    VEC_FOR (bound, &monitor->bound) {
        AUTO_FD int folder =
            fd_open(AT_FDCWD, path_parent(&monitor->arena, bound->path), O_PATH, 0, RESOLVE_NO_SYMLINKS);
        const char *name = path_name(bound->path);
        struct stat st;
        if (folder >= 0 && fstatat(folder, name, &st, AT_SYMLINK_NOFOLLOW) == 0 && S_ISSOCK(st.st_mode) &&
            st.st_dev == bound->dev && st.st_ino == bound->ino)
            unlinkat(folder, name, 0);
    }
}
