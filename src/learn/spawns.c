/* The programs that a run executed, as "process spawn" rules. */
#include "learn/folding.h"

#include "base/path.h"
#include "base/text.h"
#include "plan/host.h"

enum { MANY_PROGRAMS = 7 };

static void allow(struct folding *f, const char *path, bool tree, const char *comment) {
    fold_allow(f,
               (struct rule){
                   .scheme = SCHEME_PROCESS, .actions = ACTION_SPAWN, .path = place_target(f, path, tree) },
               comment);
}

/* The folder in which a package keeps its helpers, whose deeper names change with each version; or NULL. */
static const char *package_of(struct arena *a, const char *path) {
    const char *rest = path_within(path, "/usr/lib");
    rest = rest ? rest : path_within(path, "/usr/libexec");
    const char *slash = rest ? strchr(rest, '/') : NULL;
    const char *package = slash ? arena_strndup(a, path, (size_t)(slash - path)) : NULL;
    return package && !strstr(package, "-linux-") ? package : NULL;
}

static size_t count_within(const struct folding *f, const char *folder) {
    size_t count = 0;
    VEC_FOR (program, &f->observations->programs)
        count += !text_equal(*program, f->observations->command) &&
                 path_within(host_find(f->arena, *program).real, folder);
    return count;
}

static void allow_program(struct folding *f, const char *path, bool many_installed) {
    const struct observed_file *file = observations_find_file(f->observations, path);
    const char *real = host_find(f->arena, path).real;
    const char *package = package_of(f->arena, real);
    if (file && file->uses & (USE_BIT(USE_CREATE) | USE_BIT(USE_WRITE)))
        allow(f, place_lasting_parent(f, path), true, "programs that the run made");
    else if (many_installed && path_within(real, "/usr"))
        allow(f, "/usr", true, "it ran many installed programs");
    else if (package && count_within(f, package) > 1)
        allow(f, package, true, "several helpers of one package");
    else
        allow(f, path, false, "a program that it ran");
}

void spawns_fold(struct folding *f) {
    size_t before = f->draft->rules.len;
    bool many_installed = count_within(f, "/usr") >= MANY_PROGRAMS;
    VEC_FOR (program, &f->observations->programs)
        if (!text_equal(*program, f->observations->command))
            allow_program(f, *program, many_installed);
    if (f->observations->forks && f->draft->rules.len == before)
        fold_allow(f, (struct rule){ .scheme = SCHEME_PROCESS, .actions = ACTION_SPAWN, .word = "self" },
                   "it starts copies of itself");
}
