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

bool hierarchy_enter_scope(struct arena *a) {
    const char *runtime = getenv("XDG_RUNTIME_DIR");
    const char *path = own_path(a, "");
    bool is_root = geteuid() == 0;
    const char *sign = is_root   ? "/run/systemd/system"
                       : runtime ? path_join(a, runtime, "systemd/private")
                                 : NULL;
    /* A service must stay where its manager can find and stop it. */
    if (!path || text_ends_with(path, ".service") || !sign || access(sign, F_OK) < 0)
        return false;
    const char *unit = arena_printf(a, "ambit-%d-%llx.scope", getpid(), (unsigned long long)time(NULL));
    const char *argv[] = { "/usr/bin/busctl",
                           is_root ? "--system" : "--user",
                           "--timeout=5",
                           "call",
                           "org.freedesktop.systemd1",
                           "/org/freedesktop/systemd1",
                           "org.freedesktop.systemd1.Manager",
                           "StartTransientUnit",
                           "ssa(sv)a(sa(sv))",
                           unit,
                           "fail",
                           "3",
                           "PIDs",
                           "au",
                           "1",
                           arena_printf(a, "%d", getpid()),
                           "Delegate",
                           "b",
                           "true",
                           "CollectMode",
                           "s",
                           "inactive-or-failed",
                           "0",
                           NULL };
    AUTO_BUF struct buf reply = { 0 };
    struct err refused;
    pid_t pid = 0;
    int output = spawn_start(argv, (const char *const *)environ, &pid, &refused);
    if (output < 0 || spawn_finish(output, pid, &reply, &refused) < 0 || !strstr(buf_text(&reply), "/job/"))
        return false;
    for (int waited = 0; waited < SCOPE_WAIT_MS; waited++) {
        AUTO_ARENA struct arena scratch = { 0 };
        path = own_path(&scratch, "");
        if (path && text_equal(path_name(path), unit))
            return true;
        nanosleep(&(struct timespec){ .tv_nsec = 1000000 }, NULL);
    }
    return false;
}
