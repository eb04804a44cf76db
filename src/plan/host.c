#include "plan/host.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"

const char *host_read_link(struct arena *a, const char *path) {
    char text[PATH_MAX];
    ssize_t len = readlink(path, text, sizeof text);
    return len < 0 ? NULL : arena_strndup(a, text, (size_t)len);
}

struct host_object host_find(struct arena *a, const char *path) {
    struct host_object found = { .real = path };
    AUTO_FD int fd = fd_open(AT_FDCWD, path, O_PATH, 0, RESOLVE_NO_SYMLINKS);
    if (fd < 0 && errno == ELOOP)
        return path_resolver_follow(&host_resolver, a, path);
    if (fd < 0 || fstat(fd, &found.st) < 0)
        found.missing = errno;
    return found;
}

static struct host_object find(UNUSED const struct path_resolver *r, struct arena *a, const char *path) {
    return host_find(a, path);
}

static int look(UNUSED const struct path_resolver *r, struct arena *a, const char *path, struct stat *st,
                const char **link) {
    return lstat(path, st) < 0 || (S_ISLNK(st->st_mode) && !(*link = host_read_link(a, path))) ? errno : 0;
}

static int list(UNUSED const struct path_resolver *r, struct arena *a, const char *path, string_vec *names,
                struct err *e) {
    return dir_list(a, AT_FDCWD, path, names, e);
}

static int read_program(UNUSED const struct path_resolver *r, struct arena *a, const char *path,
                        struct program *out, struct err *e) {
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, path, RESOLVE_NO_SYMLINKS, e);
    return fd < 0 ? -1 : program_read(a, fd, out, e);
}

const struct path_resolver host_resolver = { find, look, list, read_program };

int host_open_in_root(int root, const char *path) {
    return fd_open(root, path, O_PATH, 0, RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS);
}

const char *host_resolve_in_root(struct arena *a, int root, const char *path) {
    char *existing = arena_strdup(a, path);
    AUTO_FD int fd = -1;
    for (char *cut = NULL; (fd = host_open_in_root(root, existing)) < 0 && (cut = strrchr(existing, '/'));)
        *cut = '\0';
    const char *real = fd < 0 ? NULL : host_read_link(a, fd_path(fd).text);
    const char *rest = path + strlen(existing);
    return path_resolve(a, real && real[0] == '/' ? real : "/", rest + strspn(rest, "/"));
}

const char *host_find_helper(struct arena *a, const char *program, struct err *e) {
    const char *self = host_read_link(a, "/proc/self/exe");
    const char *folder = path_parent(a, self ? self : "/");
    const char *places[] = { folder, path_resolve(a, folder, AMBIT_HELPERS_FROM_BIN) };
    for (size_t i = 0; i < COUNT(places); i++) {
        const char *path = path_join(a, places[i], program);
        if (access(path, X_OK) == 0)
            return host_find(a, path).real;
    }
    err_fill(e, ENOENT, "these rules need the program %s, which this user cannot run from '%s' or '%s'",
             program, places[0], places[1]);
    err_fill_hint(e, "install Ambit with its helper programs");
    return NULL;
}
