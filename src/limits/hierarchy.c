#include "limits/hierarchy.h"

#include <time.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/spawn.h"
#include "base/text.h"

enum { SCOPE_WAIT_MS = 5000 };

char *hierarchy_read(struct arena *a, const char *folder, const char *file) {
    AUTO_BUF struct buf text = { 0 };
    struct err unreadable;
    if (fd_read_file(AT_FDCWD, path_join(a, folder, file), 16 * MIB, &text, &unreadable) < 0)
        text.len = 0;
    return arena_strndup(a, text.data, text.len);
}

bool hierarchy_lists(const char *list, const char *word) {
    for (size_t len = 0; *list; list += len + (list[len] != '\0')) {
        len = strcspn(list, ", \n");
        if (len == strlen(word) && strncmp(list, word, len) == 0)
            return true;
    }
    return false;
}

/* Lines are "ID:CONTROLLERS:PATH". */
static const char *own_path(struct arena *a, const char *controller) {
    char *text = hierarchy_read(a, "/proc/self", "cgroup");
    for (char *line = NULL; (line = strsep(&text, "\n"));) {
        strsep(&line, ":");
        const char *controllers = strsep(&line, ":");
        if (line && (*controller ? hierarchy_lists(controllers, controller) : !*controllers))
            return line;
    }
    return NULL;
}

const char *hierarchy_own_folder(struct arena *a, const char *controller) {
    enum { ROOT = 3, POINT = 4, FIELDS };
    const char *path = own_path(a, controller);
    const char *folder = NULL;
    char *text = path && !strstr(path, "/..") ? hierarchy_read(a, "/proc/self", "mountinfo") : NULL;
    for (char *line = NULL; (line = strsep(&text, "\n"));) {
        const char *type = strstr(line, *controller ? " - cgroup " : " - cgroup2 ");
        if (!type || (*controller && !hierarchy_lists(strrchr(type, ' '), controller)))
            continue;
        const char *fields[FIELDS];
        for (size_t i = 0; i < FIELDS; i++)
            fields[i] = strsep(&line, " ");
        const char *rest = fields[POINT] ? path_within(path, fields[ROOT]) : NULL;
        folder = rest ? path_join(a, fields[POINT], rest) : folder;
    }
    return folder;
}

bool hierarchy_children(struct arena *a, const char *folder, string_vec *out) {
    char *pids = hierarchy_read(a, folder, "cgroup.procs");
    const char *our_child = arena_printf(a, "\nPPid:\t%d\n", getpid());
    bool has_strangers = false;
    for (char *pid = NULL; (pid = strsep(&pids, "\n")) && *pid;) {
        if (strstr(hierarchy_read(a, path_join(a, "/proc", pid), "status"), our_child))
            VEC_PUSH(a, out, pid);
        else
            has_strangers |= strtol(pid, NULL, 10) != getpid();
    }
    return has_strangers;
}

/* `call` is a method, its signature and its arguments, separated by spaces. Returns the reply, or "". */
static const char *call_manager(struct arena *a, const char *call) {
    char *words = arena_printf(a,
                               "/usr/bin/busctl %s --timeout=5 call org.freedesktop.systemd1 "
                               "/org/freedesktop/systemd1 org.freedesktop.systemd1.Manager %s",
                               geteuid() == 0 ? "--system" : "--user", call);
    string_vec argv = { 0 };
    while (words)
        VEC_PUSH(a, &argv, strsep(&words, " "));
    VEC_PUSH(a, &argv, NULL);
    AUTO_BUF struct buf reply = { 0 };
    struct err refused;
    pid_t pid = 0;
    int output = spawn_start(argv.items, (const char *const *)environ, &pid, &refused);
    return output < 0 || spawn_finish(output, pid, &reply, &refused) < 0 ? ""
                                                                         : arena_strdup(a, buf_text(&reply));
}

static bool has_manager(struct arena *a) {
    const char *runtime = getenv("XDG_RUNTIME_DIR");
    if (geteuid() == 0)
        return access("/run/systemd/system", F_OK) == 0 && access("/run/dbus/system_bus_socket", F_OK) == 0;
    return runtime && access(path_join(a, runtime, "systemd/private"), F_OK) == 0 &&
           (getenv("DBUS_SESSION_BUS_ADDRESS") || access(path_join(a, runtime, "bus"), F_OK) == 0);
}

static bool await_unit(const char *unit) {
    for (int waited = 0; waited < SCOPE_WAIT_MS; waited++) {
        AUTO_ARENA struct arena scratch = { 0 };
        const char *path = own_path(&scratch, "");
        if (path && text_equal(path_name(path), unit))
            return true;
        nanosleep(&(struct timespec){ .tv_nsec = 1000000 }, NULL);
    }
    return false;
}

bool hierarchy_enter_scope(struct arena *a, const char *own) {
    /* A service must stay where its manager can find and stop it. */
    if (text_ends_with(own, ".service") || !has_manager(a))
        return false;
    const char *unit = arena_printf(a, "ambit-%d-%llx.scope", getpid(), (unsigned long long)time(NULL));
    const char *start = arena_printf(a,
                                     "StartTransientUnit ssa(sv)a(sa(sv)) %s fail 3 PIDs au 1 %d "
                                     "Delegate b true CollectMode s inactive-or-failed 0",
                                     unit, getpid());
    if (!strstr(call_manager(a, start), "/job/") || !await_unit(unit))
        return false;
    /* Init may exist already. The program starts where init is, and from a login session it would have no
     * right to move into the scope. Only now is the list complete: any later child is born inside. */
    string_vec children = { 0 };
    hierarchy_children(a, own, &children);
    VEC_FOR (pid, &children)
        call_manager(a, arena_printf(a, "AttachProcessesToUnit ssau %s / 1 %s", unit, *pid));
    return true;
}
