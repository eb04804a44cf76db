/* Has another process make system calls, as it would if someone had taken it over.
 *
 * usage: probe-inject PID [unfiltered]
 *
 * It holds the process at the entry to a system call, and prints 0, or a negative errno value if it cannot.
 * Each line of input is then a call's name and up to six numbers, and is answered with the kernel's result.
 * At the end of input the process goes on with its own call. "unfiltered" suspends its seccomp filters. */
#include <elf.h>
#include <errno.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ARGUMENTS = 6, CALL_STOP = SIGTRAP | 0x80 };

#define NAMED(name)                                                                                          \
    { #name, SYS_##name }
static const struct {
    const char *name;
    long number;
} calls[] = {
    NAMED(close),  NAMED(connect), NAMED(execve), NAMED(fsconfig), NAMED(getpid),
    NAMED(kill),   NAMED(mmap),    NAMED(openat), NAMED(read),     NAMED(open_by_handle_at),
    NAMED(sendto), NAMED(socket),  NAMED(write),
};

static pid_t target;

static long trace(long request, long address, long data) {
    return syscall(SYS_ptrace, request, (long)target, address, data);
}

static void must(bool holds, const char *what) {
    if (holds)
        return;
    (void)fprintf(stderr, "probe-inject: cannot %s: %s\n", what, strerror(errno));
    exit(EXIT_FAILURE);
}

static void move_registers(long request, long set, void *values, size_t size) {
    /* If the process has been killed, the next wait says so. */
    must(trace(request, set, (long)&(struct iovec){ values, size }) == 0 || errno == ESRCH,
         "reach the registers");
}

#if defined(__x86_64__)
static void set_call(struct user_regs_struct *r, long number, const unsigned long long *arguments) {
    unsigned long long *places[ARGUMENTS] = { &r->rdi, &r->rsi, &r->rdx, &r->r10, &r->r8, &r->r9 };
    for (size_t i = 0; i < ARGUMENTS; i++)
        *places[i] = arguments[i];
    r->orig_rax = (unsigned long long)number;
}

static void step_back(struct user_regs_struct *r) {
    r->rax = r->orig_rax;
    r->rip -= 2;
}
#elif defined(__aarch64__)
static void set_call(struct user_regs_struct *r, long number, const unsigned long long *arguments) {
    memcpy(r->regs, arguments, ARGUMENTS * sizeof *arguments);
    move_registers(PTRACE_SETREGSET, NT_ARM_SYSTEM_CALL, &(int){ (int)number }, sizeof(int));
}

static void step_back(struct user_regs_struct *r) {
    r->pc -= 4;
}
#endif

static int await_stop(void) {
    int status = 0;
    must(waitpid(target, &status, __WALL) == target, "wait for the process");
    if (!WIFSTOPPED(status)) /* the monitor may end a worker in the middle of a call */
        exit(EXIT_SUCCESS);
    return status;
}

/* Lets the process run to the entry or the exit of a call, and passes on the signals that it gets. */
static struct __ptrace_syscall_info run_to(int stage) {
    struct __ptrace_syscall_info info = { 0 };
    for (int signal = 0; info.op != stage;) {
        trace(PTRACE_SYSCALL, 0, signal);
        int status = await_stop();
        signal = WSTOPSIG(status) == CALL_STOP || status >> 16 ? 0 : WSTOPSIG(status);
        trace(PTRACE_GET_SYSCALL_INFO, sizeof info, (long)&info);
    }
    return info;
}

/* Makes the call in place of the process's own, and then brings it back to the entry of that one. */
static void inject(long number, const unsigned long long *arguments) {
    struct user_regs_struct own = { 0 };
    move_registers(PTRACE_GETREGSET, NT_PRSTATUS, &own, sizeof own);
    struct user_regs_struct changed = own;
    set_call(&changed, number, arguments);
    move_registers(PTRACE_SETREGSET, NT_PRSTATUS, &changed, sizeof changed);
    const long long result = run_to(PTRACE_SYSCALL_INFO_EXIT).exit.rval;
    printf("%lld\n", result);
    if (number == SYS_execve && result == 0)
        exit(EXIT_SUCCESS);
    step_back(&own);
    move_registers(PTRACE_SETREGSET, NT_PRSTATUS, &own, sizeof own);
    run_to(PTRACE_SYSCALL_INFO_ENTRY);
}

static void obey(char *line) {
    const char *name = strsep(&line, " \n");
    unsigned long long arguments[ARGUMENTS] = { 0 };
    for (size_t i = 0; line && i < ARGUMENTS; i++)
        arguments[i] = strtoull(line, &line, 0);
    size_t found = 0;
    while (found < sizeof calls / sizeof *calls && strcmp(calls[found].name, name) != 0)
        found++;
    errno = ENOSYS;
    must(found < sizeof calls / sizeof *calls, "find that call");
    inject(calls[found].number, arguments);
}

int main(int argc, char **argv) {
    if (argc < 2) {
        (void)fputs("usage: probe-inject PID [unfiltered]\n", stderr);
        return 2;
    }
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    target = (pid_t)strtol(argv[1], NULL, 10);
    if (trace(PTRACE_SEIZE, 0, PTRACE_O_TRACESYSGOOD | (argc > 2 ? PTRACE_O_SUSPEND_SECCOMP : 0)) < 0) {
        printf("%d\n", -errno);
        return EXIT_FAILURE;
    }
    must(trace(PTRACE_INTERRUPT, 0, 0) == 0, "stop the process");
    await_stop();
    run_to(PTRACE_SYSCALL_INFO_ENTRY);
    puts("0");
    for (char line[256]; fgets(line, sizeof line, stdin);)
        obey(line);
    trace(PTRACE_DETACH, 0, 0);
    return EXIT_SUCCESS;
}
