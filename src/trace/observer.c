#include "trace/observer.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <string.h>
#include <sys/param.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SYSCALL_STOP = SIGTRAP | 0x80 };

/* The calls that have been entered and not yet left. There are seldom more than there are CPUs. */
struct session {
    const struct observer *observer;
    struct arena arena;
    VEC(struct observed) open;
};

int observer_attach(pid_t pid, struct err *e) {
    const long options = PTRACE_O_TRACESECCOMP | PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACECLONE |
                         PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK | PTRACE_O_TRACEEXEC | PTRACE_O_EXITKILL;
    return ptrace(PTRACE_SEIZE, pid, NULL, options) == 0 ? 0 : observer_explain_failure(e);
}

int observer_explain_failure(struct err *e) {
    err_fill_errno(e, "cannot watch the program");
    return err_hint(e,
                    "that takes ptrace: run outside any debugger, strace or seccomp profile that refuses it; "
                    "if kernel.yama.ptrace_scope is 3, lower it in /etc/sysctl.d and reboot");
}

static struct observed *find(struct session *s, pid_t tid) {
    VEC_FOR (call, &s->open)
        if (call->tid == tid)
            return call;
    return NULL;
}

static void forget(struct session *s, pid_t tid) {
    struct observed *call = find(s, tid);
    if (call)
        *call = s->open.items[--s->open.len];
}

static void on_enter(struct session *s, pid_t tid) {
    struct __ptrace_syscall_info info = { 0 };
    if (ptrace(PTRACE_GET_SYSCALL_INFO, tid, sizeof info, &info) < 0 ||
        info.op != PTRACE_SYSCALL_INFO_SECCOMP)
        return;
    struct observed call = { .tid = tid, .number = (int)info.seccomp.nr, .ip = info.instruction_pointer };
    memcpy(call.args, info.seccomp.args, sizeof call.args);
    forget(s, tid);
    if (s->observer->is_dull && s->observer->is_dull(s->observer->context, &call))
        return;
    VEC_PUSH(&s->arena, &s->open, call);
    if (s->observer->enter)
        s->observer->enter(s->observer->context, &call);
}

static void on_leave(struct session *s, pid_t tid) {
    struct __ptrace_syscall_info info = { 0 };
    struct observed *call = find(s, tid);
    if (call && s->observer->leave && ptrace(PTRACE_GET_SYSCALL_INFO, tid, sizeof info, &info) >= 0 &&
        info.op == PTRACE_SYSCALL_INFO_EXIT) {
        call->result = info.exit.rval;
        s->observer->leave(s->observer->context, call);
    }
    forget(s, tid);
}

/* A thread that executes takes its process's id. */
static void on_exec(struct session *s, pid_t tid) {
    unsigned long former = 0;
    if (ptrace(PTRACE_GETEVENTMSG, tid, NULL, &former) < 0 || (pid_t)former == tid)
        return;
    forget(s, tid);
    struct observed *call = find(s, (pid_t)former);
    if (call)
        call->tid = tid;
}

static void on_stop(struct session *s, pid_t tid, int status) {
    int event = status >> 16;
    long signal = WSTOPSIG(status);
    if (event == PTRACE_EVENT_STOP && signal != SIGTRAP) { /* job control: it stays stopped until SIGCONT */
        ptrace(PTRACE_LISTEN, tid, NULL, NULL);
        return;
    }
    if (event == PTRACE_EVENT_SECCOMP)
        on_enter(s, tid);
    else if (event == PTRACE_EVENT_EXEC)
        on_exec(s, tid);
    else if (event == PTRACE_EVENT_STOP && s->observer->started)
        s->observer->started(s->observer->context, tid);
    else if (signal == SYSCALL_STOP)
        on_leave(s, tid);
    else if (!event && s->observer->signalled)
        s->observer->signalled(s->observer->context, tid, (int)signal);
    ptrace(find(s, tid) ? PTRACE_SYSCALL : PTRACE_CONT, tid, NULL,
           event || signal == SYSCALL_STOP ? 0 : signal);
}

void observer_run(const struct observer *observer) {
    struct session s = { .observer = observer };
    int status = 0;
    for (pid_t tid = 0; (tid = (pid_t)TEMP_FAILURE_RETRY(waitpid(-1, &status, __WALL | __WNOTHREAD))) > 0;) {
        if (WIFSTOPPED(status)) {
            on_stop(&s, tid, status);
            continue;
        }
        forget(&s, tid);
        if (observer->ended)
            observer->ended(observer->context, tid, status);
    }
    arena_done(&s.arena);
}

/* process_vm_readv() would be faster, but Landlock refuses it to a confined observer. Only whole, aligned
 * words are read, since the page after the last may not be mapped. With `is_text`, a NUL ends the reading. */
static bool peek(pid_t tid, uint64_t address, char *bytes, size_t len, bool is_text) {
    for (size_t done = 0, piece = 0; done < len; done += piece) {
        size_t skipped = (address + done) % sizeof(long);
        errno = 0;
        long word = ptrace(PTRACE_PEEKDATA, tid, address + done - skipped, NULL);
        if (errno)
            return false;
        piece = MIN(sizeof word - skipped, len - done);
        memcpy(bytes + done, (char *)&word + skipped, piece);
        if (is_text && memchr(bytes + done, '\0', piece))
            return true;
    }
    return !is_text;
}

bool observed_read(pid_t tid, uint64_t address, void *bytes, size_t len) {
    return peek(tid, address, bytes, len, false);
}

const char *observed_string(struct arena *a, pid_t tid, uint64_t address) {
    char text[PATH_MAX];
    return peek(tid, address, text, sizeof text, true) ? arena_strdup(a, text) : NULL;
}
