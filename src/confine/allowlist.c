#include "confine/allowlist.h"

#include <errno.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/mem.h"
#include "confine/bpf.h"

static const struct allowed_call basics[] = {
    CALL(read),
    CALL(write),
    CALL(close),
    CALL(ppoll),
    CALL(brk),
    CALL_WITHOUT(mmap, 2, PROT_EXEC),
    CALL_WITHOUT(mprotect, 2, PROT_EXEC),
    CALL(mremap),
    CALL(munmap),
    CALL(madvise),
    CALL(futex),
    CALL(getrandom),
    CALL(clock_gettime),
    CALL(getpid),
    CALL(gettid),
    CALL(rt_sigaction),
    CALL(rt_sigprocmask),
    CALL(rt_sigreturn),
    CALL(sigaltstack),
    CALL(restart_syscall),
    CALL(exit),
    CALL(exit_group),
#ifdef SYS_poll
    CALL(poll),
#endif
};

struct compiler {
    label allow, refuse;
    label targets[ALLOWLIST_CALLS];
    struct bpf_range ranges[ALLOWLIST_CALLS + 1];
    struct bpf bpf;
};

static void add_calls(struct compiler *c, struct allowlist list) {
    for (const struct allowed_call *call = list.calls; call < list.calls + list.count; call++) {
        label *target = &c->targets[call->number];
        if (!call->mask)
            *target = c->allow;
        else if (*target != c->allow)
            *target = bpf_argument(
                &c->bpf, call->argument,
                bpf_mask(&c->bpf, call->mask,
                         bpf_if(&c->bpf, BPF_JEQ, call->value, c->allow, *target ? *target : c->refuse)));
    }
}

/* A refusal is a notification that nobody listens to, which the kernel answers with ENOSYS. A plain error
 * would outrank the notifications of a sandbox that this process starts, and its denials would go untold. */
static struct sock_fprog compile(struct compiler *c, struct allowlist list) {
    size_t count = 0;
    c->refuse = bpf_return(&c->bpf, SECCOMP_RET_USER_NOTIF);
    c->allow = bpf_return(&c->bpf, SECCOMP_RET_ALLOW);
    add_calls(c, list);
    add_calls(c, ALLOWLIST(basics));
    for (uint32_t number = 0; number <= ALLOWLIST_CALLS; number++)
        bpf_extend(c->ranges, &count, number,
                   number < ALLOWLIST_CALLS && c->targets[number] ? c->targets[number] : c->refuse);
    return bpf_finish(&c->bpf, c->ranges, count, c->refuse);
}

int allowlist_enter(struct allowlist list, struct err *e) {
    AUTO_FREE struct compiler *c = mem_alloc(1, sizeof *c);
    const struct sock_fprog program = compile(c, list);
    /* Without SPEC_ALLOW, some kernels slow the process and all that it starts, for Spectre's sake. */
    const unsigned long flags =
        SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_TSYNC_ESRCH | SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    if (prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) == 0 &&
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program) == 0)
        return 0;
    err_fill_errno(e, "cannot load a seccomp filter for Ambit's own process");
    return err_hint(e, "Ambit needs Linux 6.1 or newer, with seccomp filters");
}
