/* What "system use runtime" shows. */
#include "plan/steps.h"

#include <fcntl.h>

#include "base/dir.h"
#include "base/path.h"
#include "policy/ambient.h"

bool runtime_is_granted(const struct authority *authority) {
    const struct rule request = { .scheme = SCHEME_SYSTEM, .actions = ACTION_USE, .word = "runtime" };
    return authority_decide(authority, &request).allowed;
}

static void collect(struct planner *p, const char *path) {
    struct located part = {
        .path = path, .claim = "the runtime", .object = host_find(p->arena, path), .access = ACCESS_READ
    };
    if (!part.object.missing)
        VEC_PUSH(p->arena, &p->grants, part);
}

int runtime_collect(struct planner *p, struct err *e) {
    if (!runtime_is_granted(p->authority))
        return 0;
    const string_vec paths = ambient_runtime_paths(p->arena);
    VEC_FOR (path, &paths)
        collect(p, *path);
    string_vec names = { 0 };
    if (dir_list(p->arena, AT_FDCWD, "/etc", &names, e) < 0)
        return -1;
    VEC_FOR (name, &names)
        if (ambient_is_versioned(*name))
            collect(p, path_join(p->arena, "/etc", *name));
    return 0;
}
