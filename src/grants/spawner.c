#include "grants/spawner.h"

#include <errno.h>
#include <poll.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/deadline.h"
#include "base/fd.h"
#include "base/memfile.h"
#include "base/message.h"
#include "base/spawn.h"

/* Each child has limits of its own, so these bound the whole. */
enum { MOST_CHILDREN = 64, MOST_FURTHER_CHILDREN = 8, DEEPEST = 3, RECEIPT_MS = 3000 };

struct child {
    struct grants *grants;
    pid_t pid;
    int control; /* the child's own end */
    struct watch exit;
    struct child *next;
};

static void reap(void *context) {
    struct child *child = context;
    struct child **link = &child->grants->children;
    while (*link != child)
        link = &(*link)->next;
    *link = child->next;
    TEMP_FAILURE_RETRY(waitpid(child->pid, NULL, 0));
    loop_close(child->grants->loop, &child->exit);
    fd_drop_hastily(&child->control);
    free(child);
}

void spawner_stop(struct grants *grants) {
    for (const struct child *child = grants->children; child; child = child->next)
        shutdown(child->control, SHUT_RD);
    uint64_t deadline = loop_now_ms() + RECEIPT_MS;
    for (struct child *child = grants->children, *next = NULL; child; child = next) {
        next = child->next;
        if (!deadline_await(child->exit.fd, POLLIN, deadline))
            kill(child->pid, SIGKILL);
        reap(child);
    }
}

/* A deny may name a path as this program sees it, so the child also gets what each came to on the host. */
static int write_request(const struct plan *plan, const struct name *capsule, struct err *e) {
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
        json_pack("{ss so so so so}", "capsule", capsule->text, "allow", rules_json(&a, &own->allow), "deny",
                  denies, "cmd", json_text(plan->cmd), "root", json_text(plan->manifest->entry.root.text));
    AUTO_FREE char *text = request ? json_dumps(request, JSON_COMPACT) : NULL;
    return text ? memfile_make(text, strlen(text), e) : err_set(e, "cannot describe the request");
}

static int start(struct grants *grants, const struct name *capsule, const int streams[3], int chosen,
                 int out[2], struct err *e) {
    const struct spawn_order order = { grants->parent ? grants->parent->depth + 1 : 1,
                                       grants->plan->manifest->resources };
    AUTO_FD int control = -1;
    AUTO_FD int link = -1;
    AUTO_FD int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    AUTO_FD int request = write_request(grants->plan, capsule, e);
    if (request < 0 || message_pair(&out[0], &control, e) < 0 || message_pair(&out[1], &link, e) < 0)
        return -1;
    if (nothing < 0 ||
        message_send(out[0], &order, sizeof order, (int[]){ streams[0], streams[1], streams[2], link }, 4) <
            0 ||
        message_send(out[0], &order, sizeof order, (int[]){ request, chosen }, 2) < 0)
        return err_sys(e, "cannot instruct a supervisor");
    const struct spawn how = { .path = "/proc/self/exe",
                               .argv = (const char *[]){ SPAWNER_SUPERVISOR, NULL },
                               .envp = (const char *const *)environ,
                               .input = nothing,
                               .output = nothing,
                               .errors = nothing,
                               .more = &control,
                               .more_count = 1,
                               .is_apart = true };
    pid_t pid = spawn_process(&how, e);
    if (pid < 0)
        return -1;
    struct child *child = mem_alloc(1, sizeof *child);
    *child = (struct child){
        grants, pid, fd_move(&control), { pidfd_open(pid, 0), reap, child }, grants->children
    };
    grants->children = child;
    if (loop_add(grants->loop, &child->exit, EPOLLIN) == 0)
        return 0;
    err_fill_errno(e, "cannot watch a supervisor");
    kill(pid, SIGKILL);
    reap(child);
    return -1;
}

static int check(const struct grants *grants, struct err *e) {
    size_t count = 0;
    size_t most = grants->parent ? MOST_FURTHER_CHILDREN : MOST_CHILDREN;
    if (grants->parent && grants->parent->depth >= DEEPEST)
        return err_set(e, "capsules can be spawned at most %d levels deep", DEEPEST);
    for (const struct child *child = grants->children; child; child = child->next)
        count++;
    if (count >= most)
        return err_set(e, "this program may have at most %zu spawned capsules at once", most);
    if (grants->events->is_hushed) /* the child would not be frozen */
        return err_set(e, "the user is choosing a file");
    return grants->has_store ? 0 : err_set(e, "a run with --user cannot spawn capsules");
}

int spawner_start(struct grants *grants, const struct name *capsule, const int streams[3], int chosen,
                  int out[2], struct err *e) {
    return check(grants, e) < 0 ? -1 : start(grants, capsule, streams, chosen, out, e);
}

void spawner_notify(int control, json_t *notice) {
    AUTO_FREE char *text = json_dumps(notice, JSON_COMPACT);
    json_decref(notice);
    if (text)
        send(control, text, strlen(text), MSG_NOSIGNAL | MSG_DONTWAIT);
}
