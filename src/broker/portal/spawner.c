#include "broker/portal/spawner.h"

#include <errno.h>
#include <poll.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/memfile.h"
#include "base/message.h"
#include "base/spawn.h"
#include "broker/deadline.h"

#define INTERFACE "org.ambit.spawner"

/* Each child has limits of its own, so these bound the whole. */
enum { MOST_CHILDREN = 64, MOST_FURTHER_CHILDREN = 8, DEEPEST = 3, RECEIPT_MS = 3000 };

struct child {
    struct portal *portal;
    pid_t pid;
    int control; /* the child's own end */
    struct watch exit;
    struct child *next;
};

static void reap(void *context) {
    struct child *child = context;
    struct child **link = &child->portal->children;
    while (*link != child)
        link = &(*link)->next;
    *link = child->next;
    TEMP_FAILURE_RETRY(waitpid(child->pid, NULL, 0));
    loop_close(child->portal->loop, &child->exit);
    fd_drop_hastily(&child->control);
    free(child);
}

void spawner_stop(struct portal *portal) {
    for (const struct child *child = portal->children; child; child = child->next)
        shutdown(child->control, SHUT_RD);
    uint64_t deadline = loop_now_ms() + RECEIPT_MS;
    for (struct child *child = portal->children, *next = NULL; child; child = next) {
        next = child->next;
        if (!deadline_await(child->exit.fd, POLLIN, deadline))
            kill(child->pid, SIGKILL);
        reap(child);
    }
}

/* A deny may name a path as this program sees it, so the child also gets what each came to on the host. */
static int write_request(const struct plan *plan, json_t *parameters, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct authority *own = &plan->manifest->authority;
    json_t *denies = rules_json(&a, &own->deny);
    VEC_FOR (row, &plan->paths.rows) {
        if (row->kind != ROW_DENY || !row->rule || row->rule->scheme != SCHEME_FILE || *row->object != '/')
            continue;
        const struct rule resolved = { SCHEME_FILE, row->actions,
                                       .path = { ANCHOR_ROOT, row->object, true } };
        json_array_append_new(denies, json_text(rule_text(&a, &resolved)));
    }
    AUTO_JSON json_t *request =
        json_pack("{sO sO? sO? so so so so}", "capsule", json_object_get(parameters, "capsule"), "args",
                  json_object_get(parameters, "args"), "rules", json_object_get(parameters, "rules"), "allow",
                  rules_json(&a, &own->allow), "deny", denies, "cmd", json_text(plan->cmd), "root",
                  json_text(plan->manifest->entry.root.text));
    AUTO_FREE char *text = request ? json_dumps(request, JSON_COMPACT) : NULL;
    return text ? memfile_make(text, strlen(text), e) : err_set(e, "cannot describe the request");
}

static int start(struct portal *portal, const struct varlink_call *call, struct varlink_fds *out,
                 struct err *e) {
    const struct spawn_order order = { portal->parent ? portal->parent->depth + 1 : 1,
                                       portal->plan->manifest->resources };
    const int *streams = call->fds.items;
    AUTO_FD int control = -1;
    AUTO_FD int link = -1;
    AUTO_FD int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    AUTO_FD int request = write_request(portal->plan, call->parameters, e);
    *out = (struct varlink_fds){ { -1, -1 }, 2 };
    if (request < 0 || message_pair(&out->items[0], &control, e) < 0 ||
        message_pair(&out->items[1], &link, e) < 0)
        return -1;
    if (nothing < 0 ||
        message_send(out->items[0], &order, sizeof order, (int[]){ streams[0], streams[1], streams[2], link },
                     4) < 0 ||
        message_send(out->items[0], &order, sizeof order, &request, 1) < 0)
        return err_sys(e, "cannot instruct a supervisor");
    const struct spawn how = { .path = "/proc/self/exe",
                               .argv = (const char *[]){ SPAWNER_SUPERVISOR, NULL },
                               .envp = (const char *const *)environ,
                               .input = nothing,
                               .output = nothing,
                               .errors = nothing,
                               .third = control,
                               .is_apart = true };
    pid_t pid = spawn_process(&how, e);
    if (pid < 0)
        return -1;
    struct child *child = mem_alloc(1, sizeof *child);
    *child = (struct child){
        portal, pid, fd_move(&control), { pidfd_open(pid, 0), reap, child }, portal->children
    };
    portal->children = child;
    if (loop_add(portal->loop, &child->exit, EPOLLIN) == 0)
        return 0;
    err_fill_errno(e, "cannot watch a supervisor");
    kill(pid, SIGKILL);
    reap(child);
    return -1;
}

static int check(const struct portal *portal, const char *capsule, struct err *e) {
    struct name name;
    if (name_parse(capsule, &name, e) < 0)
        return -1;
    if (!portal_allows(portal, SCHEME_SERVICE, ACTION_SPAWN, name.text))
        return err_code(e, EACCES, "denied service spawn %s", name.text);
    size_t count = 0;
    size_t most = portal->parent ? MOST_FURTHER_CHILDREN : MOST_CHILDREN;
    if (portal->parent && portal->parent->depth >= DEEPEST)
        return err_set(e, "capsules can be spawned at most %d levels deep", DEEPEST);
    for (const struct child *child = portal->children; child; child = child->next)
        count++;
    if (count >= most)
        return err_set(e, "this program may have at most %zu spawned capsules at once", most);
    if (portal->events->is_hushed) /* the child would not be frozen */
        return err_set(e, "the user is choosing a file");
    return portal->has_store ? 0 : err_set(e, "a run with --user cannot spawn capsules");
}

static void on_spawn(struct varlink_call *call, void *context) {
    const char *capsule = json_string_value(json_object_get(call->parameters, "capsule"));
    CLEANUP(varlink_fds_done) struct varlink_fds fds = { .len = 0 };
    struct err e;
    if (!capsule || call->fds.len != 3)
        varlink_refuse_parameter(call, capsule ? "the three streams" : "capsule");
    else if (check(context, capsule, &e) < 0 || start(context, call, &fds, &e) < 0)
        varlink_fail(call, e.code == EACCES ? INTERFACE ".Denied" : INTERFACE ".Failed", &e);
    else
        varlink_reply(call, NULL, &fds);
}

const struct varlink_interface spawner_interface = {
    INTERFACE,
    "# Starts an installed capsule. Needs the rule \"service spawn CAPSULE\".\n"
    "interface " INTERFACE "\n\n"
    "# Takes its three standard streams as descriptors. Without rules, it gets all that its manifest asks "
    "for. Each must\n"
    "# be within both that manifest and this program's authority.\n"
    "# Answers with two SEQPACKET sockets. The first brings {} once it has started and then {\"status\": N}, "
    "or else\n"
    "# {\"error\": TEXT, \"denied\": BOOL}; it takes {\"signal\": N}, and closing it kills the capsule. The "
    "second leads to\n"
    "# the capsule itself.\n"
    "method Spawn(capsule: string, args: ?[]string, rules: ?[]string) -> ()\n\n"
    "error Denied (message: string, hint: string)\n"
    "error Failed (message: string, hint: string)\n",
    (const struct varlink_method[]){ { "Spawn", on_spawn }, { 0 } },
};

void spawner_notify(int control, json_t *notice) {
    AUTO_FREE char *text = json_dumps(notice, JSON_COMPACT);
    json_decref(notice);
    if (text)
        send(control, text, strlen(text), MSG_NOSIGNAL | MSG_DONTWAIT);
}

static void on_order(void *context) {
    struct portal *portal = context;
    struct watch *orders = &portal->parent->orders;
    char text[64];
    ssize_t len = recv(orders->fd, text, sizeof text, MSG_DONTWAIT);
    if (len < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    AUTO_JSON json_t *order = len > 0 ? json_loadb(text, (size_t)len, 0, NULL) : NULL;
    json_int_t signal = order ? json_integer_value(json_object_get(order, "signal")) : SIGKILL;
    if (!order)
        loop_remove(portal->loop, orders);
    if (signal > 0 && signal <= SIGRTMAX)
        sandbox_relay_signal(portal->sandbox, (int)signal);
}

int spawner_obey(struct portal *portal, struct err *e) {
    portal->parent->orders = (struct watch){ SPAWNER_CONTROL, on_order, portal };
    if (loop_add(portal->loop, &portal->parent->orders, EPOLLIN) < 0)
        return err_sys(e, "cannot listen to the spawner");
    spawner_notify(SPAWNER_CONTROL, json_object());
    return 0;
}
