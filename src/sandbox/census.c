/* Lists the program's processes and threads, from the sandbox's own /proc. */
#include "sandbox/init.h"

#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"

bool census_processes(const struct init *init, struct arena *a, task_vec *out) {
    string_vec names = { 0 };
    struct err unreadable;
    if (dir_list(a, init->proc, ".", &names, &unreadable) < 0)
        return false;
    VEC_FOR (name, &names) {
        pid_t pid = (pid_t)strtol(*name, NULL, 10);
        if (pid > 1)
            VEC_PUSH(a, out, (struct task){ init->proc, *name, pid });
    }
    return true;
}

bool census_threads_of(const struct task *process, struct arena *a, task_vec *out) {
    const char *folder = arena_printf(a, "%s/task", process->folder);
    string_vec names = { 0 };
    struct err gone;
    if (dir_list(a, process->proc, folder, &names, &gone) < 0)
        return false;
    VEC_FOR (name, &names)
        VEC_PUSH(a, out,
                 (struct task){ process->proc, arena_printf(a, "%s/%s", folder, *name),
                                (pid_t)strtol(*name, NULL, 10) });
    return true;
}

bool census_threads(const struct init *init, struct arena *a, task_vec *out) {
    task_vec processes = { 0 };
    bool all = census_processes(init, a, &processes);
    VEC_FOR (process, &processes)
        all &= census_threads_of(process, a, out);
    return all;
}

const char *census_glance(const struct task *task, struct arena *a, const char *file) {
    enum { TEXT_BYTES = 512 };
    char *text = arena_alloc(a, TEXT_BYTES, 1);
    AUTO_FD int fd = openat(task->proc, arena_printf(a, "%s/%s", task->folder, file), O_RDONLY | O_CLOEXEC);
    return fd >= 0 && read(fd, text, TEXT_BYTES - 1) > 0 ? text : "";
}

long census_call(const struct task *thread, struct arena *a) {
    const char *text = census_glance(thread, a, "syscall");
    char *end = NULL;
    long number = strtol(text, &end, 10);
    return end == text ? -1 : number;
}
