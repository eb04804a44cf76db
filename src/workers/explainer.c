/* Finds the file access that the sandbox denied. The kernel does not say, so this worker watches the calls
 * that name files, and asks of each failure whether the same call would have worked outside. For that it may
 * see what exists on the host, and with which permissions. It can open nothing there. */
#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "trace/filecalls.h"
#include "trace/mentions.h"
#include "trace/ports.h"
#include "trace/probes.h"
#include "workers/explainer_setup.h"
#include "workers/worker.h"

enum { MAX_PORT_SURVEYS = 16, RESOLVER_PORT = 53 };

struct explainer {
    struct path_resolver inside; /* looks paths up in the sandbox. First, so that it leads to the rest */
    int root;
    struct explainer_setup run; /* each withheld variable is taken out once it is reported */
    int attach_error;
    struct arena arena;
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

/* Of a denial's request, all but the texts of its two rules. */
struct finding {
    const struct observed *call; /* NULL if none is to blame */
    const char *target, *policy, *detail, *no_remedy;
};

static void tell(const struct rule *request, const char *deny, struct finding finding) {
    static struct request out = { .kind = REQUEST_DENIAL };
    AUTO_ARENA struct arena a = { 0 };
    const struct observed *call = finding.call ? finding.call : &(struct observed){ 0 };
    out.denial.tid = call->tid;
    out.denial.call = call->number;
    out.denial.ip = call->ip;
    REQUEST_PUT(out.denial.rule, rule_text(&a, request));
    REQUEST_PUT(out.denial.deny, deny);
    REQUEST_PUT(out.denial.target, finding.target);
    REQUEST_PUT(out.denial.policy, finding.policy);
    REQUEST_PUT(out.denial.detail, finding.detail);
    REQUEST_PUT(out.denial.no_remedy, finding.no_remedy);
    monitor_ask(&(struct round_trip){ &out, .size = REQUEST_SIZE(denial) });
}

/* For a variable or a port, which the rules alone decide. */
static void tell_by_rules(struct explainer *x, const struct rule *request, const char *detail) {
    const struct rule *deny = authority_forbids(&x->run.authority, request);
    tell(request, deny ? rule_text(&x->arena, deny) : NULL, (struct finding){ .detail = detail });
}

static int inspect(pid_t tid, enum inspection what, int fd, struct round_trip *out) {
    static struct request request = { .kind = REQUEST_INSPECT };
    request.inspect.tid = tid;
    request.inspect.what = (int32_t)what;
    request.inspect.fd = fd;
    *out = (struct round_trip){ &request, .size = REQUEST_SIZE(inspect) };
    return monitor_ask(out);
}

static const char *find_folder(struct arena *a, pid_t tid, int fd) {
    struct round_trip trip;
    return inspect(tid, INSPECT_FOLDER, fd, &trip) < 0 ? NULL : arena_strdup(a, trip.reply.text);
}

/* Returns a descriptor, or -1. */
static int take_file(pid_t tid, enum inspection what, int fd) {
    struct round_trip trip;
    return inspect(tid, what, fd, &trip) < 0 ? -1 : trip.got[0];
}

static int look_inside(const struct path_resolver *r, struct arena *a, const char *path, struct stat *st,
                       const char **link) {
    int root = ((const struct explainer *)r)->root;
    char text[PATH_MAX];
    if (fstatat(root, path + 1, st, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) < 0)
        return errno;
    ssize_t len = S_ISLNK(st->st_mode) ? readlinkat(root, path + 1, text, sizeof text) : 0;
    *link = len > 0 ? arena_strndup(a, text, (size_t)len) : NULL;
    return len < 0 ? errno : 0;
}

static struct host_object find_inside(const struct attempt *t, const char *path) {
    return path_resolver_follow(&t->x->inside, t->arena, path);
}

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

/* A search of PATH tries each folder in turn, and has not failed if a later one has another such program. */
static bool is_found_further_on(const struct attempt *t) {
    const char *folders = t->x->run.search_path;
    const char *parent = path_parent(t->arena, t->access.path);
    bool passed = false;
    while (folders && *folders) {
        const char *folder = arena_strndup(t->arena, folders, strcspn(folders, ":"));
        const struct host_object found =
            passed ? find_inside(t, path_join(t->arena, folder, path_name(t->access.path)))
                   : (struct host_object){ .missing = ENOENT };
        if (!found.missing && (found.st.st_dev != t->st.st_dev || found.st.st_ino != t->st.st_ino))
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
    const struct explainer_setup *run = &t->x->run;
    struct rule remedy = remedy_for(t);
    bool writes = remedy.actions & ACTION_WRITE;
    struct finding finding = {
        .call = call,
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
    const struct path_row *deny = table_denial(&run->paths, asked);
    finding.no_remedy = deny && !deny->rule ? "no rule reaches Ambit's own state" : NULL;
    if (writes && run->payload && path_within(t->host, run->payload) && path_within(t->guest, run->root))
        finding.no_remedy = "the payload is read-only: write to /tmp, or to a folder that a file rule grants";
    else if (writes && remedy.scheme == SCHEME_SYS)
        finding.no_remedy = "no rule allows writing in /sys";
    else if (t->nearest->kind == NODE_COVER && !finding.no_remedy)
        finding.no_remedy = "a deny rule covers it";
    tell(&remedy, deny && deny->rule ? deny->rule->word : NULL, finding);
}

static void examine(struct attempt *t, const struct observed *call) {
    const char *rest = NULL;
    t->guest = find_inside(t, t->access.path).real;
    t->nearest = view_nearest(&t->x->run.paths.view, t->guest, &rest);
    t->host = t->nearest->host ? path_join(t->arena, t->nearest->host, rest) : t->guest;
    if (t->nearest->kind == NODE_HOST && t->error == ENOENT && (t->nearest->access & ACCESS_READ))
        return; /* the host's own folder said so */
    if (is_private_matter(t) || probes_are_harmless(t->guest, t->access.use))
        return;
    t->exists = stat(t->host, &t->st) == 0;
    bool made_inside = (t->nearest->kind == NODE_SCRATCH || t->nearest->is_appdata) &&
                       t->access.use == USE_EXECUTE && t->error == EACCES;
    if (made_inside) { /* it has no path on the host, and may be rebuilt */
        const struct host_object file = find_inside(t, t->guest);
        const struct rule tree = { .scheme = SCHEME_PROCESS,
                                   .actions = ACTION_SPAWN,
                                   .path = { ANCHOR_ROOT, t->nearest->path, t->nearest->type == S_IFDIR } };
        const struct path_row *deny =
            table_denial(&t->x->run.paths, (struct path_use){ node_object(t->arena, t->nearest, ""),
                                                              tree.path.text, ACTION_SPAWN, tree.path.tree });
        if (!file.missing && S_ISREG(file.st.st_mode) && (file.st.st_mode & S_IXUSR))
            tell(&tree, deny && deny->rule ? deny->rule->word : NULL,
                 (struct finding){ call, .target = t->guest });
    } else if (works_outside(t) && !is_found_further_on(t)) {
        report(t, call);
    }
}

static void report_variables(struct explainer *x, const char *text, size_t len) {
    for (size_t i = x->run.withheld.len; i-- > 0;) {
        const struct rule request = { .scheme = SCHEME_ENV,
                                      .actions = ACTION_READ,
                                      .word = x->run.withheld.items[i] };
        if (!mentions_variable(text, len, request.word))
            continue;
        tell_by_rules(x, &request, "the program names it, and the caller has it set");
        x->run.withheld.items[i] = x->run.withheld.items[--x->run.withheld.len];
    }
}

/* Looks for withheld variables in a script that the program has opened. Installed ones name too many. */
static void on_opened(struct explainer *x, const struct observed *call, const struct file_call *shape) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_BUF struct buf text = { 0 };
    struct file_access accesses[2];
    struct err ignored;
    const char *typed = observed_string(&a, call->tid, call->args[shape->operands[0].path - 1]);
    if (!typed || !(mentions_is_script(typed) || text_equal(typed, x->run.cmd)) ||
        !file_call_decode(&a, call, find_folder, accesses) || accesses[0].use != USE_READ ||
        path_within(accesses[0].path, "/usr"))
        return;
    AUTO_FD int fd = take_file(call->tid, INSPECT_FILE, (int)call->result);
    struct stat st;
    if (fd >= 0 && fstat(fd, &st) == 0 && S_ISREG(st.st_mode) && (uint64_t)st.st_size <= MIB &&
        fd_read_at(fd, buf_reserve(&text, (size_t)st.st_size), (size_t)st.st_size, 0, &ignored) == 0) {
        buf_commit(&text, (size_t)st.st_size);
        report_variables(x, buf_text(&text), text.len);
    }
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
    AUTO_BUF struct buf tables = { 0 };
    struct err ignored;
    for (enum inspection table = INSPECT_TCP; table <= INSPECT_TCP6; table++) {
        AUTO_FD int fd = take_file(tid, table, -1);
        if (fd < 0 || fd_read_all(fd, 16 * MIB, &tables, &ignored) < 0)
            break;
    }
    const endpoint_vec idle = ports_find_idle(&x->arena, tables.data);
    VEC_FOR (port, &idle) {
        const struct rule request = { .scheme = SCHEME_TCP, .actions = ACTION_LISTEN, .endpoint = *port };
        if (port->ports.first == RESOLVER_PORT || is_reported(x, port))
            continue;
        VEC_PUSH(&x->arena, &x->idle_ports, *port);
        tell_by_rules(x, &request, "on the host; it is private to the sandbox");
    }
}

/* realpath() reads every component as a link, which is most of a compiler's file calls. Where /usr is
 * shown whole, the answer is the host's own. */
static bool is_dull(void *context, const struct observed *call) {
    const struct explainer *x = context;
    const struct file_call *shape = file_call_of(call->number);
    const char *name = syscall_name(call->number);
    if (!shape || !name || !text_after(name, "readlink") || x->run.has_denies)
        return false;
    AUTO_ARENA struct arena a = { 0 };
    const char *rest = NULL;
    const char *path = observed_string(&a, call->tid, call->args[shape->operands[0].path - 1]);
    return path && path_within(path, "/usr") && !strstr(path, "/..") &&
           view_nearest(&x->run.paths.view, "/usr", &rest)->kind == NODE_HOST;
}

static void on_leave(void *context, const struct observed *call) {
    struct explainer *x = context;
    int error = (int)-call->result;
    const struct file_call *shape = file_call_of(call->number);
    if (call->result >= 0 && shape && shape->open_flags && x->run.withheld.len)
        on_opened(x, call, shape);
    if (call->result >= 0 || (error != ENOENT && error != EACCES && error != EROFS && error != EBUSY))
        return;
    AUTO_ARENA struct arena a = { 0 };
    struct file_access accesses[2];
    size_t count = file_call_decode(&a, call, find_folder, accesses);
    for (size_t i = 0; i < count; i++) {
        /* Most failures are searches, for what is not on the host either. But a deny leaves paths out of the
         * view, perhaps under other names than the host has for them. */
        if (error == ENOENT && !accesses[i].may_create && accesses[i].use != USE_CREATE &&
            !x->run.has_denies && !host_permits(accesses[i].path, F_OK))
            continue;
        examine(&(struct attempt){ .arena = &a, .x = x, .access = accesses[i], .error = error }, call);
    }
}

/* Once confined, it could not attach. */
static void prepare(struct workplace *w) {
    struct explainer *x = w->state = mem_alloc(1, sizeof *x);
    struct err e = { 0 };
    *x = (struct explainer){ .inside.look = look_inside, .root = w->fds[1] };
    if (explainer_setup_read(&x->arena, w->fds[0], &x->run, &e) < 0 ||
        observer_attach(x->run.program, &e) < 0)
        x->attach_error = e.code ? e.code : EIO;
}

/* The one order is to start. It returns when the program is dead. */
static void obey(struct workplace *w, UNUSED const struct order *order, UNUSED size_t size, UNUSED int *fds) {
    struct explainer *x = w->state;
    VEC_FOR (argument, &x->run.argv)
        if (argument != x->run.argv.items)
            report_variables(x, *argument, strlen(*argument));
    monitor_answer(-x->attach_error);
    observer_run(
        &(struct observer){ .context = x, .is_dull = is_dull, .leave = on_leave, .signalled = on_signalled });
}

const struct job explainer_job = { .prepare = prepare, .obey = obey };
