/* Sets each resource limit up as a run would, and takes it down again. */
#include "doctor/checks.h"

#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/fd.h"
#include "limits/limits.h"

static const struct cgroups *cgroups_to_enter;

static int enter_cgroups(struct trial *trial) {
    VEC_FOR (cgroup, cgroups_to_enter)
        if (write(cgroup->entrance, "0", 1) < 0)
            return err_sys(&trial->error, "cannot enter the cgroup '%s'", cgroup->path);
    return 0;
}

static int try_limit(enum resource resource, const struct resources *resources, struct trial *trial) {
    struct err *e = &trial->error;
    AUTO_ARENA struct arena a = { 0 };
    AUTO_LIMITS struct limits limits = { 0 };
    cgroups_to_enter = &limits.cgroups;
    bool works = limits_open(&a, resources, geteuid(), &limits, e) == 0 && limits_check(&limits, e) == 0 &&
                 probe_apart(enter_cgroups, false, trial) == 0;
    cgroups_to_enter = NULL;
    if (!works)
        return e->hint[0] ? -1 : err_hint(e, LIMITS_CGROUP_ADVICE);
    const char *mechanism = mechanism_name(limits.mechanism[resource]);
    trial->is_weak = limits.mechanism[resource] == MECHANISM_WATCHDOG;
    if (!trial->is_weak)
        return trial_passed(trial, "%s", mechanism);
    err_fill_hint(e, LIMITS_CGROUP_ADVICE);
    return trial_passed(trial, "%s: use is sampled, so a program can pass the limit briefly", mechanism);
}

int check_memory(struct trial *trial) {
    return try_limit(RESOURCE_MEMORY, &(struct resources){ .memory_bytes = 256 * MIB }, trial);
}

int check_processes(struct trial *trial) {
    return try_limit(RESOURCE_PROCESSES, &(struct resources){ .processes = 16 }, trial);
}

/* Less than any machine has, so that the machine's own size cannot pass for a limit. */
int check_cpu(struct trial *trial) {
    return try_limit(RESOURCE_CPU, &(struct resources){ .cpu_millicores = 500 }, trial);
}

int check_open_files(struct trial *trial) {
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){ STDERR_FILENO + 1, STDERR_FILENO + 1 }) < 0)
        return err_sys(&trial->error, "cannot set a resource limit");
    AUTO_FD int extra = open("/", O_PATH | O_CLOEXEC);
    if (extra >= 0 || errno != EMFILE)
        return err_set(&trial->error, "a limit on descriptors was set, but does not bind");
    return trial_passed(trial, "%s", mechanism_name(MECHANISM_RLIMIT));
}
