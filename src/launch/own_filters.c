#include "launch/own_filters.h"

#include "base/text.h"
#include "confine/allowlist.h"
#include "sandbox/advice.h"

/* Beyond a program's default list: reaching into the program, and what a worker does to confine itself. */
static const int monitor_calls[] = {
    SYS_openat2, SYS_pidfd_getfd, SYS_process_vm_readv, SYS_process_vm_writev, SYS_kcmp, SYS_chroot,
};

/* For a membrane, a spawned capsule or a picked file, each of which comes after the start. */
static const int sandbox_calls[] = {
    SYS_fsopen,        SYS_fsconfig, SYS_fsmount,    SYS_move_mount,  SYS_open_tree,
    SYS_mount_setattr, SYS_umount2,  SYS_pivot_root, SYS_sethostname, SYS_ptrace,
};

/* These change the machine. They need capabilities that no sandbox has, so no `kernel call` rule misses them.
 */
static const char *const machine_calls[] = {
    "acct",         "clock_settime",   "delete_module", "finit_module",   "init_module",       "ioperm",
    "iopl",         "kexec_file_load", "kexec_load",    "lookup_dcookie", "open_by_handle_at", "reboot",
    "settimeofday", "swapoff",         "swapon",        "vhangup",
};

static int enter(const bool allowed[SYSCALL_LIMIT], struct err *e) {
    struct allowed_call calls[SYSCALL_LIMIT];
    size_t count = 0;
    for (int number = 0; number < SYSCALL_LIMIT; number++)
        if (allowed[number])
            calls[count++] = (struct allowed_call){ .number = number };
    return allowlist_enter((struct allowlist){ calls, count }, e) < 0 ? advice_seccomp(e) : 0;
}

static void allow_defaults(bool allowed[SYSCALL_LIMIT]) {
    for (int number = 0; number < SYSCALL_LIMIT; number++)
        allowed[number] = syscalls_default(number) != CALL_DENY && syscalls_default(number) != CALL_ABSENT;
}

int own_filter_for_supervisor(const struct plan *plan, struct err *e) {
    bool allowed[SYSCALL_LIMIT];
    bool spawns = authority_mentions(&plan->manifest->authority, SCHEME_SERVICE);
    allow_defaults(allowed);
    for (int number = 0; spawns && number < SYSCALL_LIMIT; number++) /* a spawner can pass on its own rules */
        allowed[number] |= plan->syscalls.treatment[number] == CALL_ALLOW;
    for (size_t i = 0; i < COUNT(monitor_calls); i++)
        allowed[monitor_calls[i]] = true;
    for (size_t i = 0; plan->takes_mounts && i < COUNT(sandbox_calls); i++)
        allowed[sandbox_calls[i]] = true;
    allowed[SYS_ptrace] |= plan->explains || SANITIZED;
    return enter(allowed, e);
}

/* An upgrade can bring a service with any `kernel call` rule. */
int own_filter_for_stack(struct err *e) {
    bool allowed[SYSCALL_LIMIT];
    allow_defaults(allowed);
    for (int number = 0; number < SYSCALL_LIMIT; number++) {
        const char *name = syscall_name(number);
        allowed[number] |= name != NULL;
        for (size_t i = 0; name && i < COUNT(machine_calls); i++)
            allowed[number] &= !text_equal(name, machine_calls[i]);
    }
    return enter(allowed, e);
}
