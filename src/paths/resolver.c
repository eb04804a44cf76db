#include "paths/resolver.h"

#include <errno.h>
#include <string.h>

#include "base/path.h"

struct host_object path_resolver_follow(const struct path_resolver *r, struct arena *a, const char *path) {
    struct host_object found = { .real = "/" };
    while (*path) {
        size_t len = strcspn(path, "/");
        const char *next = path_resolve(a, found.real, arena_strndup(a, path, len));
        const char *text = NULL;
        path += len + (path[len] == '/');
        found.missing = r->look(r, a, next, &found.st, &text);
        if (text && found.links.len == PATH_MAX_LINKS)
            found.missing = ELOOP;
        if (found.missing) {
            found.real = path_resolve(a, next, path + strspn(path, "/"));
            break;
        }
        if (text) {
            VEC_PUSH(a, &found.links, (struct host_link){ next, text });
            path = arena_printf(a, "%s/%s", text, path);
            next = text[0] == '/' ? "/" : found.real;
        }
        found.real = next;
    }
    return found;
}
