/* What the resource limits change inside the sandbox. */
#include "plan/steps.h"

#include <sys/syscall.h>

/* Runtimes size their heaps and thread pools by these files, and would otherwise go by the whole machine. A
 * sys rule may have taken the place. */
static void show_cgroup(struct planner *p, const struct cgroup *cgroup, enum controller controller) {
    const char *path = cgroup->version == 2
                           ? "/sys/fs/cgroup"
                           : arena_printf(p->arena, "/sys/fs/cgroup/%s", controller_name(controller));
    const struct host_object folder = host_find(p->arena, cgroup->path);
    struct err taken;
    bool is_denied =
        table_denial(&p->plan->paths, (struct path_use){ folder.real, NULL, ACTION_READ, true }) ||
        table_denial(&p->plan->paths, (struct path_use){ path, NULL, ACTION_READ, true });
    if (!folder.missing && !is_denied && !view_find(p->view, path))
        view_show(p->view, path, node_of(&folder, ACCESS_READ, "its own limits"), &taken);
}

int resources_show(struct planner *p, struct err *e) {
    const struct limits *limits = p->plan->limits;
    uint8_t *treatment = p->plan->syscalls.treatment;
    for (enum controller controller = 0; controller < CONTROLLER_COUNT; controller++)
        if (cgroups_find(&limits->cgroups, controller))
            show_cgroup(p, cgroups_find(&limits->cgroups, controller), controller);
    /* The watchdog cannot see what these hold. Callers fall back to /dev/shm, which it can. */
    if (limits->mechanism[RESOURCE_MEMORY] == MECHANISM_WATCHDOG && treatment[SYS_memfd_create] == CALL_ALLOW)
        treatment[SYS_memfd_create] = CALL_ABSENT;
    if (limits->value[RESOURCE_OPEN_FILES] && treatment[SYS_prlimit64] == CALL_DENY)
        return err_set(e, "resources.open_files cannot be set with \"kernel call prlimit64\" denied");
    return 0;
}
