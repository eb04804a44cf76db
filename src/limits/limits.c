#include "limits/limits.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/secret_mem.h"
#include "confine/allowlist.h"

enum { PERIOD_US = 100000, SHORTEST_QUOTA_US = 1000 };

/* Until its execve() the program borrows init's memory, and must not run out there. */
#define LEAST_MEMORY_BYTES MIB

_Static_assert((int)RESOURCE_MEMORY == CONTROLLER_MEMORY && (int)RESOURCE_PROCESSES == CONTROLLER_PIDS &&
                   (int)RESOURCE_CPU == CONTROLLER_CPU,
               "a resource that has a controller has its number");

const char *resource_name(enum resource resource) {
    static const char *const names[] = { "memory", "processes", "cpu", "open_files", "timeout" };
    return names[resource];
}

const char *resource_text(struct arena *a, enum resource resource, uint64_t value) {
    AUTO_BUF struct buf text = { 0 };
    if (resource == RESOURCE_MEMORY)
        size_format(&text, value);
    else if (resource == RESOURCE_CPU || resource == RESOURCE_TIMEOUT)
        buf_printf(&text, "%g %s", (double)value / 1000, resource == RESOURCE_CPU ? "cores" : "s");
    else
        buf_printf(&text, "%" PRIu64, value);
    return arena_strdup(a, buf_text(&text));
}

const char *mechanism_name(enum mechanism mechanism) {
    static const char *const names[] = { "none",     "cgroup2", "cgroup1",   "rlimit",
                                         "watchdog", "host",    "unenforced" };
    return names[mechanism];
}

/* Version 1 kills one process, where version 2 kills them all. The alarm lets the supervisor do the rest. */
static int arm_alarm(struct limits *limits, const struct cgroup *cgroup) {
    AUTO_FD int control = fd_open(cgroup->folder, "memory.oom_control", O_RDONLY, 0, 0);
    limits->alarm = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    limits->has_alarm = limits->alarm >= 0;
    return control < 0 || limits->alarm < 0
               ? -1
               : cgroup_write(cgroup->folder, "cgroup.event_control", "%d %d", limits->alarm, control);
}

/* Swap would let the program use more. A kernel that does not account for it has no such file. */
static int set_memory(struct limits *limits, const struct cgroup *cgroup, uint64_t bytes) {
    int folder = cgroup->folder;
    if (cgroup->version == 2) {
        if (cgroup_write(folder, "memory.swap.max", "0") < 0 && errno != ENOENT)
            return -1;
        return cgroup_write(folder, "memory.oom.group", "1") < 0
                   ? -1
                   : cgroup_write(folder, "memory.max", "%" PRIu64, bytes);
    }
    if (cgroup_write(folder, "memory.limit_in_bytes", "%" PRIu64, bytes) < 0 ||
        (cgroup_write(folder, "memory.memsw.limit_in_bytes", "%" PRIu64, bytes) < 0 &&
         cgroup_write(folder, "memory.swappiness", "0") < 0))
        return -1;
    return arm_alarm(limits, cgroup);
}

static int set_cpu(const struct cgroup *cgroup, uint64_t millicores) {
    uint64_t period = millicores * PERIOD_US / 1000 < SHORTEST_QUOTA_US ? 10 * PERIOD_US : PERIOD_US;
    uint64_t quota = millicores * period / 1000;
    if (cgroup->version == 2)
        return cgroup_write(cgroup->folder, "cpu.max", "%" PRIu64 " %" PRIu64, quota, period);
    if (cgroup_write(cgroup->folder, "cpu.cfs_period_us", "%" PRIu64, period) < 0)
        return -1;
    /* Version 1 refuses a quota above its parent's, which then binds. */
    return cgroup_write(cgroup->folder, "cpu.cfs_quota_us", "%" PRIu64, quota) < 0 && errno != EINVAL ? -1
                                                                                                      : 0;
}

static enum mechanism enforce(struct limits *limits, enum resource resource, uid_t uid) {
    uint64_t value = limits->value[resource];
    const struct cgroup *cgroup =
        (int)resource < CONTROLLER_COUNT ? cgroups_find(&limits->cgroups, (enum controller)resource) : NULL;
    enum mechanism by_cgroup = cgroup && cgroup->version == 2 ? MECHANISM_CGROUP2 : MECHANISM_CGROUP1;
    switch (resource) {
    case RESOURCE_MEMORY:
        return cgroup && set_memory(limits, cgroup, value) == 0 ? by_cgroup : MECHANISM_WATCHDOG;
    case RESOURCE_PROCESSES:
        if (cgroup && cgroup_write(cgroup->folder, "pids.max", "%" PRIu64, value) == 0)
            return by_cgroup;
        return uid == 0 ? MECHANISM_MISSING : MECHANISM_RLIMIT; /* the kernel exempts root from it */
    case RESOURCE_CPU:
        if (cgroup && set_cpu(cgroup, value) == 0)
            return by_cgroup;
        return value / 1000 >= (uint64_t)sysconf(_SC_NPROCESSORS_CONF) ? MECHANISM_HOST : MECHANISM_MISSING;
    case RESOURCE_OPEN_FILES:
        return MECHANISM_RLIMIT;
    default:
        return MECHANISM_WATCHDOG;
    }
}

static const struct allowed_call remover_calls[] = {
    CALL(openat2), CALL(fstat), CALL(newfstatat), CALL(clock_nanosleep),
#ifdef SYS_rmdir
    CALL(rmdir),
#else
    CALL(unlinkat),
#endif
};

/* On a host without seccomp no program can start, and the cgroups must be removed all the same. */
static _Noreturn void remove_when_closed(const struct cgroups *cgroups, int line) {
    char byte = 0;
    struct err no_seccomp;
    setsid();
    secret_mem_forbid_dumps(); /* it has a copy of the caller's environment */
    if (dup2(line, STDIN_FILENO) < 0 || close_range(STDOUT_FILENO, UINT_MAX, 0) < 0)
        _exit(EXIT_FAILURE);
    int filtered = allowlist_enter(ALLOWLIST(remover_calls), &no_seccomp);
    if (read(STDIN_FILENO, &byte, 1) >= 0)
        cgroups_remove(cgroups);
    _exit(filtered < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}

/* Starts a process that removes the cgroups when a pipe from the supervisor closes. That works even if the
 * supervisor or its whole job is killed, or if it has become a user who may not remove them. */
static int start_janitor(struct limits *limits, struct err *e) {
    int line[2];
    if (pipe2(line, O_CLOEXEC) < 0)
        return err_sys(e, "cannot make a pipe");
    AUTO_FD int theirs = line[0];
    AUTO_FD int ours = line[1];
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    pid_t pid = fork();
    if (pid == 0)
        remove_when_closed(&limits->cgroups, theirs);
    sigprocmask(SIG_SETMASK, &before, NULL);
    if (pid < 0)
        return err_sys(e, "cannot start a process");
    limits->janitor = pid;
    limits->janitor_line = fd_move(&ours);
    return 0;
}

int limits_open(struct arena *a, const struct resources *resources, uid_t uid, struct limits *out,
                struct err *e) {
    *out =
        (struct limits){ .value = { resources->memory_bytes, resources->processes, resources->cpu_millicores,
                                    resources->open_files, resources->timeout_ms } };
    if (resources->memory_bytes && resources->memory_bytes < LEAST_MEMORY_BYTES) {
        err_fill(e, EINVAL, "resources.memory is %s, in which no program can start",
                 resource_text(a, RESOURCE_MEMORY, resources->memory_bytes));
        return err_hint(e, "give at least 1MiB; a number without a unit is bytes");
    }
    unsigned wanted = 0;
    for (unsigned i = 0; i < CONTROLLER_COUNT; i++)
        wanted |= (unsigned)(out->value[i] != 0) << i;
    cgroups_make(a, wanted, &out->cgroups);
    if ((out->cgroups.len > 0 || out->cgroups.vacated) && start_janitor(out, e) < 0)
        return -1;
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
        out->mechanism[resource] = out->value[resource] ? enforce(out, resource, uid) : MECHANISM_NONE;
    return 0;
}

int limits_check(const struct limits *limits, struct err *e) {
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++) {
        if (limits->mechanism[resource] != MECHANISM_MISSING)
            continue;
        err_fill(e, ENOTSUP, "nothing on this host can enforce resources.%s", resource_name(resource));
        return err_hint(e, LIMITS_CGROUP_ADVICE ". Or run without the limit, with --best-effort");
    }
    return 0;
}

bool limits_were_hit(const struct limits *limits, enum resource resource) {
    const struct cgroup *cgroup = cgroups_find(&limits->cgroups, (enum controller)resource);
    if (!cgroup)
        return false;
    if (resource == RESOURCE_PROCESSES)
        return cgroup_count(cgroup, "pids.events", "max") > 0;
    if (cgroup->version == 1)
        return cgroup_count(cgroup, "memory.oom_control", "oom_kill") > 0;
    /* Kills are counted also when it was the machine, or a cgroup further up, that ran out. */
    return cgroup_count(cgroup, "memory.events", "oom_kill") > 0 &&
           cgroup_count(cgroup, "memory.events", "oom") > 0;
}

void limits_done(struct limits *limits) {
    if (limits->has_alarm)
        fd_drop(&limits->alarm);
    if (limits->janitor > 0) {
        fd_drop(&limits->janitor_line);
        TEMP_FAILURE_RETRY(waitpid(limits->janitor, NULL, 0));
    } else {
        cgroups_remove(&limits->cgroups);
    }
    cgroups_close(&limits->cgroups);
    *limits = (struct limits){ 0 };
}
