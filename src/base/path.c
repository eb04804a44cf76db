#include "base/path.h"

#include <string.h>

char *path_resolve(struct arena *a, const char *base, const char *path) {
    char *out = arena_alloc(a, strlen(base) + strlen(path) + 3, 1);
    size_t len = path[0] == '/' || !base[1] ? 0 : (size_t)(stpcpy(out, base) - out);
    for (size_t n = 0; *path; path += n + (path[n] == '/')) {
        n = strcspn(path, "/");
        if (n == 2 && path[0] == '.' && path[1] == '.') {
            while (len > 0 && out[--len] != '/')
                continue;
        } else if (n > 1 || (n == 1 && path[0] != '.')) {
            out[len++] = '/';
            memcpy(out + len, path, n);
            len += n;
        }
    }
    if (len == 0)
        out[len++] = '/';
    out[len] = '\0';
    return out;
}

char *path_join(struct arena *a, const char *folder, const char *rest) {
    char *out = arena_alloc(a, strlen(folder) + strlen(rest) + 2, 1);
    char *end = stpcpy(out, folder);
    if (rest[0] && strcmp(folder, "/") != 0)
        *end++ = '/';
    stpcpy(end, rest);
    return out;
}

const char *path_within(const char *path, const char *folder) {
    size_t len = strcmp(folder, "/") == 0 ? 0 : strlen(folder);
    if (strncmp(path, folder, len) != 0)
        return NULL;
    if (path[len] == '/')
        return path + len + 1;
    return path[len] == '\0' ? path + len : NULL;
}

const char *path_name(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

char *path_parent(struct arena *a, const char *path) {
    const char *slash = strrchr(path, '/');
    if (!slash)
        return arena_strdup(a, ".");
    return arena_strndup(a, path, slash == path ? 1 : (size_t)(slash - path));
}
