/* The server's side. */
#include "base/varlink_wire.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"

#define SERVICE "org.varlink.service"

enum { MAX_HELD_FDS = 2 * VARLINK_MAX_FDS };

static void describe_server(struct varlink_call *call, void *context);
static void describe_interface(struct varlink_call *call, void *context);

static const struct varlink_interface introspection = {
    SERVICE,
    "interface " SERVICE "\n\n"
    "method GetInfo() -> (vendor: string, product: string, version: string, url: string, interfaces: "
    "[]string)\n"
    "method GetInterfaceDescription(interface: string) -> (description: string)\n\n"
    "error InterfaceNotFound (interface: string)\n"
    "error MethodNotFound (method: string)\n"
    "error MethodNotImplemented (method: string)\n"
    "error InvalidParameter (parameter: string)\n",
    (const struct varlink_method[]){
        { "GetInfo", describe_server }, { "GetInterfaceDescription", describe_interface }, { 0 } },
};

static const struct varlink_interface *find_interface(struct varlink_call *call, const char *name) {
    if (text_equal(name, SERVICE))
        return &introspection;
    for (const struct varlink_interface *const *interface = call->server->interfaces; *interface; interface++)
        if (text_equal((*interface)->name, name))
            return *interface;
    varlink_error(call, SERVICE ".InterfaceNotFound", json_pack("{ss}", "interface", name));
    return NULL;
}

static void describe_server(struct varlink_call *call, __attribute__((unused)) void *context) {
    json_t *names = json_pack("[s]", SERVICE);
    for (const struct varlink_interface *const *interface = call->server->interfaces; *interface; interface++)
        json_array_append_new(names, json_string((*interface)->name));
    varlink_reply(call,
                  json_pack("{ss ss ss ss so}", "vendor", "Ambit", "product", "ambit", "version",
                            AMBIT_VERSION, "url", "", "interfaces", names),
                  NULL);
}

static void describe_interface(struct varlink_call *call, __attribute__((unused)) void *context) {
    const char *name = json_string_value(json_object_get(call->parameters, "interface"));
    const struct varlink_interface *interface = name ? find_interface(call, name) : NULL;
    if (interface)
        varlink_reply(call, json_pack("{ss}", "description", interface->description), NULL);
    else if (!name)
        varlink_refuse_parameter(call, "interface");
}

static void hang_up(struct varlink_call *call) {
    if (call->watch.fd >= 0)
        loop_remove(call->server->loop, &call->watch);
    fd_drop_hastily(&call->watch.fd);
}

static void release(struct varlink_call *call) {
    struct varlink_call **link = &call->server->clients;
    while (*link != call)
        link = &(*link)->next;
    *link = call->next;
    call->server->client_count--;
    hang_up(call);
    varlink_fds_done(&call->fds);
    varlink_fds_done(&call->outgoing);
    json_decref(call->parameters);
    buf_done(&call->input);
    buf_done(&call->output);
    free(call);
}

static void drop_front(struct buf *b, size_t len) {
    memmove(b->data, b->data + len, b->len - len);
    buf_truncate(b, b->len - len);
}

/* Returns false for what is not a call. */
static bool dispatch(struct varlink_call *call) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_JSON json_t *message = json_loads(call->input.data, JSON_REJECT_DUPLICATES, NULL);
    const char *name = json_string_value(json_object_get(message, "method"));
    const char *dot = name ? strrchr(name, '.') : NULL;
    json_t *parameters = json_object_get(message, "parameters");
    drop_front(&call->input, strlen(call->input.data) + 1);
    if (!dot || (parameters && !json_is_object(parameters) && !json_is_null(parameters)))
        return false;
    json_decref(call->parameters);
    call->parameters = json_is_object(parameters) ? json_incref(parameters) : json_object();
    call->is_pending = true;
    call->is_oneway = json_is_true(json_object_get(message, "oneway"));
    const struct varlink_interface *interface =
        find_interface(call, arena_strndup(&a, name, (size_t)(dot - name)));
    const struct varlink_method *method = interface ? interface->methods : NULL;
    while (method && method->name && !text_equal(method->name, dot + 1))
        method++;
    if (method && method->name)
        method->serve(call, call->server->context);
    else if (method)
        varlink_error(call, SERVICE ".MethodNotFound", json_pack("{ss}", "method", name));
    return true;
}

static bool has_message(const struct varlink_call *call) {
    return call->input.len > 0 && memchr(call->input.data, '\0', call->input.len);
}

static bool flush(struct varlink_call *call) {
    while (call->output.len > 0) {
        ssize_t sent = varlink_send(call->watch.fd, call->output.data, call->output.len, &call->outgoing);
        if (sent < 0)
            return errno == EAGAIN;
        drop_front(&call->output, (size_t)sent);
    }
    return true;
}

/* Nothing is read while a call is pending or an answer is unsent. A hang-up is reported in any case. */
static void rewatch(struct varlink_call *call) {
    uint32_t events = call->output.len > 0 || has_message(call) ? EPOLLOUT : EPOLLIN;
    loop_change(call->server->loop, &call->watch, call->is_pending ? 0 : events);
}

static size_t count_fds(const struct varlink_server *server) {
    size_t count = 0;
    for (const struct varlink_call *call = server->clients; call; call = call->next)
        count += call->fds.len;
    return count;
}

static bool advance(struct varlink_call *call) {
    if (call->is_pending || !flush(call))
        return false;
    if (call->output.len == 0 && !has_message(call)) {
        ssize_t len = varlink_receive(call->watch.fd, &call->input, &call->fds);
        if (len == 0 || (len < 0 && errno != EAGAIN) || call->input.len > call->server->max_message_bytes ||
            count_fds(call->server) > MAX_HELD_FDS)
            return false;
    }
    return call->output.len > 0 || !has_message(call) || dispatch(call);
}

static void on_client(void *context) {
    struct varlink_call *call = context;
    call->is_busy = true;
    bool is_alive = advance(call);
    call->is_busy = false;
    if (is_alive) {
        rewatch(call);
    } else if (!call->is_pending) {
        release(call);
    } else {
        hang_up(call);
        if (call->on_left)
            call->on_left(call);
    }
}

static void answer(struct varlink_call *call, json_t *message, struct varlink_fds *fds) {
    varlink_frame(&call->output, message);
    if (fds) {
        call->outgoing = *fds;
        fds->len = 0;
    }
    varlink_fds_done(&call->fds);
    call->is_pending = false;
    call->on_left = NULL;
    if (call->watch.fd < 0) {
        release(call);
        return;
    }
    bool is_lost = !call->is_oneway && !flush(call);
    if (is_lost) /* or the client would wait for it for ever */
        shutdown(call->watch.fd, SHUT_RDWR);
    if (call->is_oneway || is_lost) {
        buf_truncate(&call->output, 0);
        varlink_fds_done(&call->outgoing);
    }
    if (!call->is_busy)
        rewatch(call);
}

void varlink_reply(struct varlink_call *call, json_t *parameters, struct varlink_fds *fds) {
    answer(call, json_pack("{so}", "parameters", parameters ? parameters : json_object()), fds);
}

void varlink_error(struct varlink_call *call, const char *name, json_t *parameters) {
    answer(call, json_pack("{ss so}", "error", name, "parameters", parameters ? parameters : json_object()),
           NULL);
}

void varlink_fail(struct varlink_call *call, const char *name, const struct err *e) {
    varlink_error(call, name, json_pack("{so so}", "message", json_text(e->msg), "hint", json_text(e->hint)));
}

void varlink_refuse_parameter(struct varlink_call *call, const char *parameter) {
    varlink_error(call, SERVICE ".InvalidParameter", json_pack("{ss}", "parameter", parameter));
}

static void on_connection(void *context) {
    struct varlink_server *server = context;
    struct ucred peer;
    CLEANUP(fd_drop_hastily) int fd = accept4(server->listener.fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (fd < 0 || server->client_count == VARLINK_MAX_CLIENTS ||
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof peer }) < 0 ||
        (peer.uid != geteuid() && peer.uid != 0))
        return;
    struct varlink_call *call = mem_alloc(1, sizeof *call);
    *call = (struct varlink_call){
        .pid = peer.pid, .server = server, .next = server->clients, .watch = { fd_move(&fd), on_client, call }
    };
    server->clients = call;
    server->client_count++;
    if (loop_add(server->loop, &call->watch, EPOLLIN) < 0)
        release(call);
}

int varlink_server_start(struct varlink_server *server, int listener, struct err *e) {
    server->listener = (struct watch){ listener, on_connection, server };
    if ((!(fcntl(listener, F_GETFL) & O_NONBLOCK) && fcntl(listener, F_SETFL, O_NONBLOCK) < 0) ||
        loop_add(server->loop, &server->listener, EPOLLIN) < 0)
        return err_sys(e, "cannot watch a socket");
    return 0;
}

void varlink_server_done(struct varlink_server *server) {
    for (struct varlink_call *call = server->clients, *next = NULL; call; call = next) {
        next = call->next;
        release(call);
    }
    if (!server->listener.ready)
        return;
    loop_remove(server->loop, &server->listener);
    fd_drop_hastily(&server->listener.fd);
}
