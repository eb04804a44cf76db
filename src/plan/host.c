#include "plan/host.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"

enum { MAX_LINKS = 40 };

const char *host_read_link(struct arena *a, const char *path) {
    char text[PATH_MAX];
    ssize_t len = readlink(path, text, sizeof text);
    return len < 0 ? NULL : arena_strndup(a, text, (size_t)len);
}

static struct host_object find_by_component(struct arena *a, const char *rest) {
    struct host_object found = { .real = "/" };
    while (*rest) {
        size_t len = strcspn(rest, "/");
        const char *next = path_resolve(a, found.real, arena_strndup(a, rest, len));
        rest += len + (rest[len] == '/');
        const char *text = NULL;
        if (lstat(next, &found.st) < 0 || (S_ISLNK(found.st.st_mode) && !(text = host_read_link(a, next))))
            found.missing = errno;
        else if (text && found.links.len == MAX_LINKS)
            found.missing = ELOOP;
        if (found.missing) {
            found.real = path_resolve(a, next, rest + strspn(rest, "/"));
            break;
        }
        if (text) {
            VEC_PUSH(a, &found.links, (struct host_link){ next, text });
            rest = arena_printf(a, "%s/%s", text, rest);
            next = text[0] == '/' ? "/" : found.real;
        }
        found.real = next;
    }
    return found;
}

struct host_object host_find(struct arena *a, const char *path) {
    struct host_object found = { .real = path };
    AUTO_FD int fd = fd_open(AT_FDCWD, path, O_PATH, 0, RESOLVE_NO_SYMLINKS);
    if (fd < 0 && errno == ELOOP)
        return find_by_component(a, path);
    if (fd < 0 || fstat(fd, &found.st) < 0)
        found.missing = errno;
    return found;
}
