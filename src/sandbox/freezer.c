/* Holds the program still. It could undo a SIGSTOP with a SIGCONT from a timer, but only a tracer ends a
 * ptrace stop. Init is that tracer, and never waits here: the supervisor asks until it is done. */
#include "sandbox/init.h"

#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/proc.h"
#include "base/text.h"

/* Visits every thread but init. Returns whether all were found, and all said yes. */
static bool visit(const struct init *init, bool (*visitor)(const struct task *)) {
    AUTO_ARENA struct arena a = { 0 };
    task_vec threads = { 0 };
    bool all = census_threads(init, &a, &threads);
    VEC_FOR (thread, &threads)
        all &= visitor(thread);
    return all;
}

/* A thread that waits for its vfork() child or for the broker cannot be interrupted. It counts as held, since
 * it cannot use the terminal meanwhile, and stops before it returns from the call. */
static bool waits_harmlessly(struct arena *a, const struct task *t) {
    const char *place = census_glance(t, a, "wchan");
    long number = census_call(t, a);
    return text_equal(place, "kernel_clone") || text_equal(place, "wait_for_vfork_done") ||
           number == SYS_connect || number == SYS_sendto || number == SYS_sendmsg || number == SYS_sendmmsg;
}

static bool hold(const struct task *t) {
    AUTO_ARENA struct arena a = { 0 };
    const char *status = census_glance(t, &a, "status");
    const char *line = strstr(status, "\nState:\t");
    const char *state = line ? line + strlen("\nState:\t") : "";
    uint64_t tracer = 0;
    if (*state == 'Z')
        return true;
    if (proc_field(status, "TracerPid", 10, &tracer) && tracer == 1)
        return *state == 't' || (*state == 'D' && waits_harmlessly(&a, t));
    if (ptrace(PTRACE_SEIZE, t->id, NULL, NULL) == 0)
        ptrace(PTRACE_INTERRUPT, t->id, NULL, NULL);
    return false;
}

static long newest_id(const struct init *init) {
    AUTO_ARENA struct arena a = { 0 };
    const char *last = strrchr(census_glance(&(struct task){ init->proc, ".", 0 }, &a, "loadavg"), ' ');
    return last ? strtol(last, NULL, 10) : -1;
}

/* A thread may make another just before it stops or exits, too late for the list that it was found in. */
bool freezer_advance(struct init *init) {
    init->is_frozen = true;
    long newest = newest_id(init);
    for (int pass = 0; pass < 2; pass++)
        if (!visit(init, hold))
            return false;
    return newest > 0 && newest_id(init) == newest;
}

/* If the thread was about to receive a signal when it stopped, that signal is delivered now. */
static bool let_go(const struct task *t) {
    siginfo_t info;
    if (ptrace(PTRACE_GETSIGINFO, t->id, NULL, &info) < 0)
        return false;
    long signal = info.si_code >> 8 == PTRACE_EVENT_STOP ? 0 : info.si_signo;
    return ptrace(PTRACE_DETACH, t->id, NULL, signal) == 0;
}

void freezer_thaw(struct init *init) {
    init->is_frozen = false;
    visit(init, let_go);
}

bool freezer_caused_stop(const struct init *init, pid_t tid) {
    siginfo_t info;
    return init->is_frozen ? ptrace(PTRACE_GETSIGINFO, tid, NULL, &info) == 0
                           : let_go(&(struct task){ .id = tid });
}
