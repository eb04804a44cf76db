#include "learn/watch.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/message.h"
#include "base/proc.h"
#include "base/text.h"
#include "confine/bpf.h"
#include "learn/traffic.h"
#include "plan/host.h"

enum { MAX_TASKS = 4096, GO_DNS_BUFFER = 1232 };

/* A file call between its entry and its result. */
struct pending {
    struct arena arena;
    struct file_access accesses[2];
    size_t count;
};

struct watcher {
    struct observations *observations;
    struct syscall_table defaults;
    struct traffic traffic;
    struct pending pending[MAX_TASKS]; /* in step with `live` */
    int status;
};

/* What the signal handler needs. A slot is 0 while it is free. */
static volatile sig_atomic_t entry, live[MAX_TASKS], slots_used, was_signalled;

static bool is_process(pid_t tid) {
    return tid > 0 && tgkill(tid, tid, 0) == 0;
}

/* Passes a signal on to the entry program. Signals from the terminal are skipped, since they reach the whole
 * job anyway. Once the entry program has ended, any daemon that it left may be outside the job, so every
 * living process gets the signal. */
static void pass_on(int signal, siginfo_t *info, __attribute__((unused)) void *context) {
    int saved = errno;
    was_signalled |= signal != SIGWINCH;
    if (entry && info->si_code != SI_KERNEL)
        kill(entry, signal);
    for (int i = 0; !entry && i < slots_used; i++)
        if (is_process(live[i]))
            kill(live[i], signal);
    errno = saved;
}

static void catch_signals(void) {
    static const int signals[] = { SIGTERM, SIGHUP, SIGINT, SIGQUIT, SIGUSR1, SIGUSR2, SIGWINCH };
    const struct sigaction action = { .sa_sigaction = pass_on, .sa_flags = SA_SIGINFO | SA_RESTART };
    for (size_t i = 0; i < COUNT(signals); i++)
        sigaction(signals[i], &action, NULL);
}

static int slot_of(pid_t tid) {
    for (int i = 0; i < slots_used; i++)
        if (live[i] == tid)
            return i;
    return -1;
}

static void on_started(void *context, pid_t tid) {
    struct watcher *w = context;
    int slot = slot_of(tid) >= 0 ? slot_of(tid) : slot_of(0);
    if (slot < 0 && slots_used < MAX_TASKS)
        slot = slots_used++;
    if (slot >= 0)
        live[slot] = tid;
    w->observations->peak_processes = (uint64_t)slots_used; /* free slots are used first */
    w->observations->forks |= tid != entry && is_process(tid);
}

static void on_ended(void *context, pid_t tid, int status) {
    struct watcher *w = context;
    int slot = slot_of(tid);
    if (slot >= 0)
        live[slot] = 0;
    if (tid == entry) {
        entry = 0;
        w->status = status;
    }
}

/* Adds up the high-water marks of the processes that are alive together. */
static void measure_memory(struct observations *o) {
    AUTO_ARENA struct arena a = { 0 };
    uint64_t total = 0;
    for (int i = 0; i < slots_used; i++) {
        uint64_t peak_kib = 0;
        if (is_process(live[i]) &&
            proc_read_field(AT_FDCWD, arena_printf(&a, "/proc/%d/status", live[i]), "VmHWM", 10, &peak_kib))
            total += peak_kib * KIB;
    }
    o->peak_memory_bytes = MAX(o->peak_memory_bytes, total);
}

static void on_enter(void *context, const struct observed *call) {
    struct watcher *w = context;
    if (call->number == SYS_exit_group)
        measure_memory(w->observations);
    int slot = file_call_of(call->number) ? slot_of(call->tid) : -1;
    if (slot < 0)
        return;
    struct pending *p = &w->pending[slot];
    arena_done(&p->arena);
    *p = (struct pending){ 0 };
    p->count = file_call_decode(&p->arena, call, file_call_folder, p->accesses);
    for (size_t i = 0; i < p->count; i++) /* only now can making be told from opening */
        p->accesses[i].may_create = p->accesses[i].may_create && access(p->accesses[i].path, F_OK) < 0;
}

static void leave_file_call(struct observations *o, struct pending *p, const struct observed *call) {
    for (size_t i = 0; i < p->count; i++) {
        const struct file_access *access = &p->accesses[i];
        if (call->result == -EEXIST) /* as good as success to "mkdir -p" */
            observations_add_file(o, access->path, USE_LOOK);
        if (call->result < 0)
            continue;
        if (access->may_create)
            observations_add_file(o, access->path, USE_CREATE);
        observations_add_file(o, access->path, access->use);
        /* The kernel opens a script's interpreter without a call. */
        const char *running =
            access->use == USE_EXECUTE
                ? host_read_link(&p->arena, arena_printf(&p->arena, "/proc/%d/exe", call->tid))
                : NULL;
        if (running && !text_equal(running, host_find(&p->arena, access->path).real))
            observations_add_file(o, running, USE_READ);
    }
    p->count = 0;
}

static void on_leave(void *context, const struct observed *call) {
    struct watcher *w = context;
    int slot = file_call_of(call->number) ? slot_of(call->tid) : -1;
    if (slot >= 0)
        leave_file_call(w->observations, &w->pending[slot], call);
    else if (traffic_is_watched(call->number) || call->number == SYS_read)
        traffic_note(&w->traffic, call);
    if (call->result >= 0)
        observations_add_call(w->observations, call->number);
}

static label compile_call(struct bpf *bpf, int number, enum treatment treatment, label trace, label allow) {
    const struct file_call *shape = file_call_of(number);
    if (shape && shape->empty_flags)
        return bpf_argument(bpf, shape->empty_flags - 1U, bpf_if(bpf, BPF_JSET, AT_EMPTY_PATH, allow, trace));
    if (number == SYS_read) /* too common to stop for, but it is how Go's resolver gets its replies */
        return bpf_argument(bpf, 2, bpf_if(bpf, BPF_JEQ, GO_DNS_BUFFER, trace, allow));
    if (number == SYS_sendto) /* without an address, its length is 0 */
        return bpf_argument(bpf, 5, bpf_if(bpf, BPF_JEQ, 0, allow, trace));
    if (treatment == CALL_UNSHARE)
        return bpf_argument(
            bpf, 0, bpf_if(bpf, BPF_JSET, ~(uint32_t)(CLONE_FS | CLONE_FILES | CLONE_SYSVSEM), trace, allow));
    return shape || traffic_is_watched(number) || treatment == CALL_DENY || number == SYS_exit_group ? trace
                                                                                                     : allow;
}

/* System calls that a sandbox lacks fail with ENOSYS here too. A program then takes the same fallbacks as in
 * a sandbox, and those can be observed. */
static struct sock_fprog compile_filter(struct bpf *bpf, const struct syscall_table *defaults) {
    label absent = bpf_return(bpf, SECCOMP_RET_ERRNO | ENOSYS);
    label trace = bpf_return(bpf, SECCOMP_RET_TRACE);
    label allow = bpf_return(bpf, SECCOMP_RET_ALLOW);
    struct bpf_range ranges[SYSCALL_LIMIT + 1];
    size_t count = 0;
    for (int number = 0; number < SYSCALL_LIMIT; number++) {
        enum treatment treatment = defaults->treatment[number];
        label target = treatment == CALL_ABSENT ? absent : compile_call(bpf, number, treatment, trace, allow);
        bpf_extend(ranges, &count, (uint32_t)number, syscall_name(number) ? target : allow);
    }
    bpf_extend(ranges, &count, SYSCALL_LIMIT, allow);
    return bpf_finish(bpf, ranges, count, allow);
}

/* Waits for a byte on `channel`, and sends back errno if the command does not start. */
static _Noreturn void become(char *const *argv, const struct sock_fprog *filter, int channel) {
    char go = 0;
    if (TEMP_FAILURE_RETRY(read(channel, &go, 1)) == 1 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, filter) == 0)
        execvp(argv[0], argv);
    int code = errno;
    (void)send(channel, &code, sizeof code, MSG_NOSIGNAL);
    _exit(EXIT_FAILURE);
}

static void conclude(struct watcher *w) {
    struct observations *o = w->observations;
    struct rusage usage;
    for (int i = 0; i < slots_used; i++)
        arena_done(&w->pending[i].arena);
    if (getrusage(RUSAGE_CHILDREN, &usage) == 0)
        o->peak_memory_bytes = MAX(o->peak_memory_bytes, (uint64_t)usage.ru_maxrss * KIB);
    if (w->status != 0 && !was_signalled)
        VEC_PUSH(o->arena, &o->notes,
                 arena_printf(o->arena,
                              "the run ended with %s %d, so it may not have shown all that it needs",
                              WIFEXITED(w->status) ? "status" : "signal",
                              WIFEXITED(w->status) ? WEXITSTATUS(w->status) : WTERMSIG(w->status)));
}

int watch_command(struct observations *o, const string_vec *words, struct err *e) {
    AUTO_FREE struct watcher *w = mem_alloc(1, sizeof *w);
    AUTO_FREE struct bpf *bpf = mem_alloc(1, sizeof *bpf);
    w->observations = w->traffic.observations = o;
    if (syscalls_choose(&(struct authority){ 0 }, &w->defaults, e) < 0)
        return -1;
    const struct sock_fprog filter = compile_filter(bpf, &w->defaults);
    char **argv = arena_alloc(o->arena, words->len + 1, sizeof *argv);
    memcpy((void *)argv, (const void *)words->items, words->len * sizeof *argv);
    for (size_t i = 1; i < words->len; i++)
        VEC_PUSH(o->arena, &o->args, words->items[i]);

    AUTO_FD int ours = -1;
    AUTO_FD int theirs = -1;
    if (message_pair(&ours, &theirs, e) < 0)
        return -1;
    pid_t pid = fork();
    if (pid < 0)
        return err_sys(e, "cannot start a process");
    if (pid == 0) {
        fd_drop(&ours);
        become(argv, &filter, theirs);
    }
    fd_drop(&theirs);
    entry = pid;
    on_started(w, pid);
    catch_signals();
    if (observer_attach(pid, e) < 0 || fd_write_all(ours, "", 1, e) < 0)
        return -1; /* the child sees the channel close, and ends */
    observer_run(&(struct observer){
        .context = w, .enter = on_enter, .leave = on_leave, .started = on_started, .ended = on_ended });
    conclude(w);
    int code = EINTR;
    if (recv(ours, &code, sizeof code, MSG_DONTWAIT) <= 0 && o->command)
        return 0;
    err_fill(e, code, "cannot run '%s': %s", argv[0], strerror(code));
    return err_hint(e, "give a program on PATH, or a path such as ./program");
}
