#include "broker/explain.h"

#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "base/thread.h"
#include "trace/filecalls.h"
#include "trace/mentions.h"
#include "trace/ports.h"
#include "trace/probes.h"

enum { MAX_PORT_SURVEYS = 16, RESOLVER_PORT = 53 };

struct explainer {
    const struct plan *plan;
    struct events *events;
    pid_t pid;
    int root;
    pthread_t thread;
    sem_t attached;
    bool failed;
    struct err error;

    struct arena arena;
    string_vec withheld;     /* the caller's variables that the program lacks, until each is reported */
    endpoint_vec idle_ports; /* those reported */
    unsigned port_surveys;
};

/* One failed access. */
struct attempt {
    struct arena *arena;
    const struct explainer *x;
    struct file_access access;
    int error;
    const char *guest; /* with the sandbox's links resolved */
    const struct node *nearest;
    const char *host; /* what it would be on the host */
    struct stat st;
    bool exists;
};

static bool host_permits(const char *path, int mode) {
    return faccessat(AT_FDCWD, path, mode, AT_EACCESS) == 0;
}

static bool changes_folder(const struct attempt *t) {
    return t->access.use == USE_CREATE || t->access.use == USE_REMOVE || (t->access.may_create && !t->exists);
}

static bool works_outside(const struct attempt *t) {
    static const int modes[] = { [USE_LOOK] = F_OK,
                                 [USE_READ] = R_OK,
                                 [USE_WRITE] = W_OK,
                                 [USE_READ_WRITE] = R_OK | W_OK,
                                 [USE_EXECUTE] = X_OK };
    if (!changes_folder(t))
        return t->exists && host_permits(t->host, modes[t->access.use]) &&
               (t->access.use != USE_EXECUTE || S_ISREG(t->st.st_mode));
    return (t->exists || t->access.use != USE_REMOVE) &&
           host_permits(path_parent(t->arena, t->host), W_OK | X_OK);
}

static bool is_same_file(int fd, const struct stat *other) {
    struct stat st;
    return fstat(fd, &st) == 0 && st.st_dev == other->st_dev && st.st_ino == other->st_ino;
}

/* A search of PATH tries each folder in turn, and has not failed if a later one has another such program. */
static bool is_found_further_on(const struct attempt *t) {
    const char *folders = environment_get((char *const *)t->x->plan->envp.items, "PATH");
    const char *parent = path_parent(t->arena, t->access.path);
    bool passed = false;
    while (folders && *folders) {
        const char *folder = arena_strndup(t->arena, folders, strcspn(folders, ":"));
        AUTO_FD int found =
            passed ? host_open_in_root(t->x->root, path_join(t->arena, folder, path_name(t->access.path)))
                   : -1;
        if (found >= 0 && !is_same_file(found, &t->st))
            return true;
        passed = passed || text_equal(folder, parent);
        folders += strlen(folder) + (folders[strlen(folder)] == ':');
    }
    return false;
}

/* A path that is missing from a folder of the sandbox's own may be one that the user expected from the host.
 * Any other failure there is the program's own business. */
static bool is_private_matter(const struct attempt *t) {
    enum node_kind kind = t->nearest->kind;
    if (t->nearest->is_appdata && (t->nearest->access & ACCESS_WRITE))
        return t->access.use != USE_EXECUTE || t->error != EACCES;
    if (kind == NODE_SCRATCH && (t->nearest->access & ACCESS_WRITE))
        return t->access.use == USE_EXECUTE ? false : t->error != ENOENT;
    return kind == NODE_PROC || kind == NODE_PTYS;
}

static struct rule remedy_for(const struct attempt *t) {
    struct rule rule = { .scheme = SCHEME_FILE,
                         .actions = ACTION_READ,
                         .path = { ANCHOR_ROOT, t->host, t->exists && S_ISDIR(t->st.st_mode) } };
    if (t->access.use == USE_EXECUTE && t->nearest->kind != NODE_COVER)
        return (struct rule){ .scheme = SCHEME_PROCESS,
                              .actions = ACTION_SPAWN,
                              .path = { ANCHOR_ROOT, t->guest, false } };
    if (path_within(t->host, "/sys"))
        rule.scheme = SCHEME_SYS;
    else if (path_within(t->host, "/dev") && !path_within(t->host, "/dev/shm"))
        rule.scheme = SCHEME_DEVICE;
    if (changes_folder(t))
        rule.path = (struct path_target){ ANCHOR_ROOT, path_parent(t->arena, t->host), true };
    if (t->access.use == USE_WRITE && !changes_folder(t) && rule.scheme == SCHEME_FILE)
        rule.actions = ACTION_WRITE;
    else if (t->access.use == USE_WRITE || t->access.use == USE_READ_WRITE || changes_folder(t))
        rule.actions |= ACTION_WRITE;
    return rule;
}

static void report(const struct attempt *t, const struct observed *call) {
    const struct plan *plan = t->x->plan;
    struct rule remedy = remedy_for(t);
    bool writes = remedy.actions & ACTION_WRITE;
    struct refusal refusal = {
        .request = &remedy,
        .origin = { call->tid, call->number, call->ip },
        .target = path_resolve(t->arena, "/", t->access.path),
        .policy =
            remedy.scheme == SCHEME_PROCESS
                ? NULL
                : arena_printf(t->arena, "%s %s", scheme_name(remedy.scheme), writes ? "write" : "read"),
    };
    const char *rest = path_within(t->guest, t->nearest->path);
    const struct path_use asked = { t->nearest->host ? node_object(t->arena, t->nearest, rest) : t->host,
                                    t->guest,
                                    writes && t->access.use != USE_READ_WRITE ? ACTION_WRITE : remedy.actions,
                                    false };
    const struct path_row *deny = table_denial(&plan->paths, asked);
    refusal.deny = deny ? deny->rule : NULL;
    refusal.no_remedy = deny && !deny->rule ? "no rule reaches Ambit's own state" : NULL;
    if (writes && plan->payload && path_within(t->host, plan->payload) &&
        path_within(t->guest, plan->manifest->entry.root.text))
        refusal.no_remedy = "the payload is read-only: write to /tmp, or to a folder that a file rule grants";
    else if (writes && remedy.scheme == SCHEME_SYS)
        refusal.no_remedy = "no rule allows writing in /sys";
    else if (t->nearest->kind == NODE_COVER && !refusal.no_remedy)
        refusal.no_remedy = "a deny rule covers it";
    events_deny(t->x->events, &refusal);
}

static void examine(struct attempt *t, const struct observed *call) {
    const char *rest = NULL;
    t->guest = host_resolve_in_root(t->arena, t->x->root, t->access.path);
    t->nearest = view_nearest(&t->x->plan->paths.view, t->guest, &rest);
    t->host = t->nearest->host ? path_join(t->arena, t->nearest->host, rest) : t->guest;
    if (t->nearest->kind == NODE_HOST && t->error == ENOENT && (t->nearest->access & ACCESS_READ))
        return; /* the host's own folder said so */
    if (is_private_matter(t) || probes_are_harmless(t->guest, t->access.use))
        return;
    t->exists = stat(t->host, &t->st) == 0;
    bool made_inside = (t->nearest->kind == NODE_SCRATCH || t->nearest->is_appdata) &&
                       t->access.use == USE_EXECUTE && t->error == EACCES;
    if (made_inside) { /* it has no path on the host, and may be rebuilt */
        AUTO_FD int file = host_open_in_root(t->x->root, t->guest);
        const struct rule tree = { .scheme = SCHEME_PROCESS,
                                   .actions = ACTION_SPAWN,
                                   .path = { ANCHOR_ROOT, t->nearest->path, t->nearest->type == S_IFDIR } };
        const struct path_row *deny = table_denial(
            &t->x->plan->paths, (struct path_use){ node_object(t->arena, t->nearest, ""), tree.path.text,
                                                   ACTION_SPAWN, tree.path.tree });
        if (file >= 0 && fstat(file, &t->st) == 0 && S_ISREG(t->st.st_mode) && (t->st.st_mode & S_IXUSR))
            events_deny(t->x->events, &(struct refusal){ .request = &tree,
                                                         .origin = { call->tid, call->number, call->ip },
                                                         .target = t->guest,
                                                         .deny = deny ? deny->rule : NULL });
    } else if (works_outside(t) && !is_found_further_on(t)) {
        report(t, call);
    }
}

/* These leave paths out of the view, perhaps under other names than the host has for them. */
static bool has_written_denies(const struct plan *plan) {
    return plan->manifest->authority.deny.len > 0;
}

static void report_variables(struct explainer *x, const char *text, size_t len) {
    for (size_t i = x->withheld.len; i-- > 0;) {
        const struct rule request = { .scheme = SCHEME_ENV,
                                      .actions = ACTION_READ,
                                      .word = x->withheld.items[i] };
        if (!mentions_variable(text, len, request.word))
            continue;
        events_deny(x->events,
                    &(struct refusal){ .request = &request,
                                       .deny = authority_forbids(&x->plan->manifest->authority, &request),
                                       .detail = "the program names it, and the caller has it set" });
        x->withheld.items[i] = x->withheld.items[--x->withheld.len];
    }
}

static void list_withheld(struct explainer *x) {
    for (char *const *entry = environ; *entry; entry++) {
        const char *name = arena_strndup(&x->arena, *entry, strcspn(*entry, "="));
        if (!environment_get((char *const *)x->plan->envp.items, name))
            VEC_PUSH(&x->arena, &x->withheld, name);
    }
    VEC_FOR (argument, &x->plan->argv)
        if (argument != x->plan->argv.items)
            report_variables(x, *argument, strlen(*argument));
}

static void open_root(struct explainer *x, struct arena *a, pid_t tid) {
    if (x->root < 0)
        x->root = fd_open(AT_FDCWD, arena_printf(a, "/proc/%d/root", tid), O_PATH | O_DIRECTORY, 0, 0);
}

/* Looks for withheld variables in a script that the program has opened. Installed ones name too many. */
static void on_opened(struct explainer *x, const struct observed *call, const struct file_call *shape) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_BUF struct buf text = { 0 };
    struct file_access accesses[2];
    struct err ignored;
    const char *typed = observed_string(&a, call->tid, call->args[shape->operands[0].path - 1]);
    if (!typed || !(mentions_is_script(typed) || text_equal(typed, x->plan->cmd)) ||
        !file_call_decode(&a, call, accesses) || accesses[0].use != USE_READ ||
        path_within(accesses[0].path, "/usr"))
        return;
    open_root(x, &a, call->tid);
    AUTO_FD int fd =
        fd_open_regular(x->root, accesses[0].path, RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS, &ignored);
    if (fd >= 0 && fd_read_all(fd, MIB, &text, &ignored) == 0)
        report_variables(x, buf_text(&text), text.len);
}

static bool is_reported(const struct explainer *x, const struct endpoint *port) {
    VEC_FOR (known, &x->idle_ports)
        if (known->ports.first == port->ports.first &&
            address_equal(&known->network.base, &port->network.base))
            return true;
    return false;
}

/* A private port is no denial, since the program may be its only client. But one that nobody has called by
 * the time the server is told to stop was probably meant for the host. */
static void on_signalled(void *context, pid_t tid, int signal) {
    struct explainer *x = context;
    if ((signal != SIGTERM && signal != SIGINT && signal != SIGQUIT) || x->port_surveys >= MAX_PORT_SURVEYS)
        return;
    x->port_surveys++;
    const endpoint_vec idle = ports_find_idle(&x->arena, tid);
    VEC_FOR (port, &idle) {
        const struct rule request = { .scheme = SCHEME_TCP, .actions = ACTION_LISTEN, .endpoint = *port };
        if (port->ports.first == RESOLVER_PORT || is_reported(x, port))
            continue;
        VEC_PUSH(&x->arena, &x->idle_ports, *port);
        events_deny(x->events,
                    &(struct refusal){ .request = &request,
                                       .deny = authority_forbids(&x->plan->manifest->authority, &request),
                                       .detail = "on the host; it is private to the sandbox" });
    }
}

/* realpath() reads every component as a link, which is most of a compiler's file calls. Where /usr is
 * shown whole, the answer is the host's own. */
static bool is_dull(void *context, const struct observed *call) {
    const struct explainer *x = context;
    const struct file_call *shape = file_call_of(call->number);
    const char *name = syscall_name(call->number);
    if (!shape || !name || !text_after(name, "readlink") || has_written_denies(x->plan))
        return false;
    AUTO_ARENA struct arena a = { 0 };
    const char *rest = NULL;
    const char *path = observed_string(&a, call->tid, call->args[shape->operands[0].path - 1]);
    return path && path_within(path, "/usr") && !strstr(path, "/..") &&
           view_nearest(&x->plan->paths.view, "/usr", &rest)->kind == NODE_HOST;
}

static void on_leave(void *context, const struct observed *call) {
    struct explainer *x = context;
    int error = (int)-call->result;
    const struct file_call *shape = file_call_of(call->number);
    if (call->result >= 0 && shape && shape->open_flags && x->withheld.len)
        on_opened(x, call, shape);
    if (call->result >= 0 || (error != ENOENT && error != EACCES && error != EROFS && error != EBUSY))
        return;
    AUTO_ARENA struct arena a = { 0 };
    struct file_access accesses[2];
    size_t count = file_call_decode(&a, call, accesses);
    open_root(x, &a, call->tid);
    for (size_t i = 0; i < count && x->root >= 0; i++) {
        /* Most failures are searches, for what is not on the host either. */
        if (error == ENOENT && !accesses[i].may_create && accesses[i].use != USE_CREATE &&
            !has_written_denies(x->plan) && !host_permits(accesses[i].path, F_OK))
            continue;
        examine(&(struct attempt){ .arena = &a, .x = x, .access = accesses[i], .error = error }, call);
    }
}

static void *watch(void *context) {
    struct explainer *x = context;
    x->failed = observer_attach(x->pid, &x->error) < 0;
    list_withheld(x);
    sem_post(&x->attached);
    observer_run(
        &(struct observer){ .context = x, .is_dull = is_dull, .leave = on_leave, .signalled = on_signalled });
    return NULL;
}

int explainer_start(const struct plan *plan, struct events *events, pid_t pid, struct explainer **out,
                    struct err *e) {
    struct explainer *x = mem_alloc(1, sizeof *x);
    *x = (struct explainer){ .plan = plan, .events = events, .pid = pid, .root = -1 };
    sem_init(&x->attached, 0, 0);
    if (thread_start(&x->thread, watch, x, e) < 0) {
        free(x);
        return -1;
    }
    *out = x;
    TEMP_FAILURE_RETRY(sem_wait(&x->attached));
    if (x->failed)
        *e = x->error;
    return x->failed ? -1 : 0;
}

void explainer_finish(struct explainer *explainer) {
    if (!explainer)
        return;
    pthread_join(explainer->thread, NULL);
    fd_drop(&explainer->root);
    arena_done(&explainer->arena);
    free(explainer);
}
