/* Finds a WebAssembly engine, and shows its program, loader and libraries in WASI_ENGINE. The loader is run
 * by name and told where the libraries are, so the engine needs no place that a grant might want. */
#include "plan/steps.h"

#include <errno.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/program.h"
#include "base/text.h"
#include "capsule/bundle.h"
#include "capsule/libpath.h"

#define LOADER WASI_ENGINE "/loader"
#define LIBRARIES WASI_ENGINE "/lib"

static const char *const names[ENGINE_KINDS] = { [ENGINE_WASMTIME] = "wasmtime", [ENGINE_NODE] = "node" };

static bool is_capsules(struct planner *p, const char *real) {
    if (p->request->payload && path_within(real, p->request->payload))
        return true;
    VEC_FOR (grant, &p->plan->paths.grants)
        if ((grant->actions & ACCESS_WRITE) && path_within(real, grant->object.real))
            return true;
    VEC_FOR (area, &p->plan->paths.areas)
        if (area->host && path_within(real, area->host))
            return true;
    VEC_FOR (rule, &p->request->once_writable) {
        const char *folder = path_target_expand(p->arena, &rule->path, &p->request->anchors);
        if (folder && path_within(real, host_find(p->arena, folder).real))
            return true;
    }
    return false;
}

/* Could the capsule have put it there, or a link on the way to it? */
static bool may_be_planted(struct planner *p, const struct host_object *object) {
    VEC_FOR (link, &object->links)
        if (is_capsules(p, link->path))
            return true;
    return is_capsules(p, object->real);
}

/* A version manager's script would need a shell and much else. */
static bool is_elf_program(struct arena *a, const char *real) {
    struct err unusable;
    struct program program;
    AUTO_FD int fd = access(real, X_OK) == 0 ? fd_open_regular(AT_FDCWD, real, 0, &unusable) : -1;
    return fd >= 0 && program_read(a, fd, &program, &unusable) == 0 && program.kind == PROGRAM_ELF;
}

static int find_engine(struct planner *p, struct plan_wasi *wasi, struct err *e) {
    struct arena *a = p->arena;
    const char *callers = environment_get(p->request->environment, "PATH");
    const string_vec folders =
        libpath_split(a, arena_printf(a, "%s:" TABLE_SYSTEM_PATH, callers ? callers : ""), ":");
    const char *passed_over = NULL;
    for (wasi->kind = 0; wasi->kind < ENGINE_KINDS; wasi->kind++) {
        wasi->name = names[wasi->kind];
        VEC_FOR (folder, &folders) {
            if (**folder != '/')
                continue;
            const struct host_object found =
                host_find(a, path_join(a, path_resolve(a, "/", *folder), wasi->name));
            if (found.missing || !is_elf_program(a, found.real))
                continue;
            wasi->host = found.real;
            if (!may_be_planted(p, &found))
                return 0;
            passed_over = found.real;
        }
    }
    err_fill(e, ENTRY_NOT_FOUND, "'%s' is a WebAssembly module, and no engine for it was found%s",
             p->plan->cmd,
             passed_over ? arena_printf(a, " but '%s', which the capsule could change", passed_over) : "");
    return err_hint(e, "install wasmtime, or Node.js (the package nodejs), in a folder on PATH");
}

static int show_part(struct planner *p, const char *path, const char *host, struct err *e) {
    const struct host_object part = host_find(p->arena, host);
    if (part.missing)
        return err_code(e, part.missing, "cannot reach '%s': %s", host, strerror(part.missing));
    if (may_be_planted(p, &part)) {
        err_fill(e, EPERM, "it needs '%s', which the capsule could change", host);
        return err_hint(e, "narrow the rule that lets it write there");
    }
    return view_show(p->view, path, node_of(&part, ACCESS_READ, WANTED_BY_ENGINE), e) ? 0 : -1;
}

/* Debian's Node, which is a shared library, reads some of its built-in modules from files as it starts. */
static int show_builtins(struct planner *p, struct err *e) {
    static const char *const modules[] = { "acorn", "acorn-walk", "cjs-module-lexer", "minimatch", "undici" };
    for (size_t i = 0; i < COUNT(modules); i++) {
        const char *path = path_join(p->arena, "/usr/share/nodejs", modules[i]);
        const struct host_object module = host_find(p->arena, path);
        const struct node *shown = view_find(p->view, path);
        for (const struct node *node = shown; !module.missing && node && path_within(node->path, shown->path);
             node = node_after(node))
            if (node->wanted_by && node->host && !path_within(node->host, module.real))
                return err_set(e, "%s would put its own code at '%s', where Node loads from", node->wanted_by,
                               node->path);
        if (module.missing || (shown && shown->host && text_equal(shown->host, module.real)))
            continue;
        if (show_part(p, path, path, e) < 0)
            return -1;
    }
    return 0;
}

static int show_parts(struct planner *p, struct plan_wasi *wasi, struct err *e) {
    struct arena *a = p->arena;
    const struct node folder = { .kind = NODE_FOLDER, .type = S_IFDIR, .wanted_by = WANTED_BY_ENGINE };
    const char *program = path_join(a, WASI_ENGINE, wasi->name);
    struct payload parts = { .dir_fd = -1 };
    if (view_find(p->view, WASI_ENGINE) || view_find(p->view, "/etc/ld.so.preload")) {
        err_fill(e, EEXIST, "the sandbox has " WASI_ENGINE " or /etc/ld.so.preload, which would change it");
        return err_hint(e, "deny that path, or choose another place with at=");
    }
    VEC_PUSH(a, &parts.items, (struct payload_item){ .path = path_name(wasi->host), .mode = S_IFREG });
    if (bundle_add(a, path_parent(a, wasi->host), &parts, e) < 0 ||
        !view_put(p->view, WASI_ENGINE, &folder, e) || show_part(p, program, wasi->host, e) < 0)
        return -1;
    for (size_t i = 1; i < parts.items.len; i++) {
        const struct payload_item *item = &parts.items.items[i];
        const char *library = text_after(item->path, BUNDLE_LIBRARIES "/");
        if (show_part(p, library ? path_join(a, LIBRARIES, library) : LOADER, item->host_path, e) < 0 ||
            (library && text_after(library, "libnode.") && show_builtins(p, e) < 0))
            return -1;
    }
    if (view_find(p->view, LOADER)) {
        VEC_PUSH(a, &wasi->argv, LOADER);
        VEC_PUSH(a, &wasi->argv, "--library-path");
        VEC_PUSH(a, &wasi->argv, LIBRARIES);
    }
    VEC_PUSH(a, &wasi->argv, program);
    view_find(p->view, wasi->argv.items[0])->executable = true;
    return 0;
}

int wasi_show_engine(struct planner *p, struct err *e) {
    struct plan_wasi *wasi = p->plan->wasi;
    if (find_engine(p, wasi, e) < 0)
        return -1;
    if (show_parts(p, wasi, e) == 0)
        return 0;
    e->code = ENTRY_NOT_EXECUTABLE;
    return err_wrap(e, "cannot use the engine '%s'", wasi->host);
}
