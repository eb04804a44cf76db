/* Tells each engine what to run, in such a way that it takes none of the module's arguments or variables for
 * its own. */
#include "plan/steps.h"

#include <errno.h>

#include "base/path.h"
#include "base/text.h"

#define LAUNCHER WASI_ENGINE "/launch.cjs"
#define SETUP WASI_ENGINE "/setup"

static const unsigned char launcher[] = {
#include "wasi_node.h"
};

static void add(struct planner *p, const char *word) {
    VEC_PUSH(p->arena, &p->plan->wasi->argv, word);
}

static int put_file(struct planner *p, const char *path, const char *bytes, size_t size, struct err *e) {
    const struct node file = {
        .kind = NODE_TEXT, .type = S_IFREG, .text = bytes, .size = size, .wanted_by = WANTED_BY_ENGINE
    };
    return view_put(p->view, path, &file, e) ? 0 : -1;
}

/* A record is a letter for its kind, any bytes, and a NUL. */
static void add_records(struct buf *out, char kind, const char *const *texts, size_t count) {
    for (size_t i = 0; i < count; i++) {
        buf_add(out, &kind, 1);
        buf_add(out, texts[i], strlen(texts[i]) + 1);
    }
}

static int instruct_node(struct planner *p, struct err *e) {
    const struct plan *plan = p->plan;
    AUTO_BUF struct buf setup = { 0 };
    add_records(&setup, 'm', &plan->cmd, 1);
    add_records(&setup, 'a', plan->argv.items, plan->argv.len);
    add_records(&setup, 'e', plan->envp.items, plan->envp.len);
    add_records(&setup, 'p', plan->wasi->preopens.items, plan->wasi->preopens.len);
    add_records(&setup, 'c', &plan->cwd, plan->wasi->opens_cwd);
    add(p, "--no-warnings");
    add(p, "--openssl-config=/dev/null"); /* a grant could supply the usual one, which can load code */
    add(p, "--v8-pool-size=1");           /* threads count against resources.processes */
    add(p, LAUNCHER);
    add(p, SETUP);
    if (put_file(p, LAUNCHER, (const char *)launcher, sizeof launcher, e) < 0)
        return -1;
    return put_file(p, SETUP, arena_strndup(p->arena, setup.data, setup.len), setup.len, e);
}

/* Any user of the host can read a command line. So a value of the caller's, which may be a token, goes by
 * way of wasmtime's own environment, unless wasmtime or its C library might heed it there. */
static bool is_inherited(const struct planner *p, const char *name, const char *value) {
    static const char *const heeded[] = { "WASMTIME", "CRANELIFT", "RUST",   "RAYON_", "TOKIO_", "LD_",
                                          "GLIBC_",   "MALLOC_",   "GCONV_", "XDG_",   "HOME" };
    for (size_t i = 0; i < COUNT(heeded); i++)
        if (text_after(name, heeded[i]))
            return false;
    const char *callers = environment_get(p->request->environment, name);
    return callers && text_equal(callers, value);
}

static int add_folder(struct planner *p, const char *path, const char *name, struct err *e) {
    if (strstr(path, "::") || text_ends_with(path, ":"))
        return err_code(e, EINVAL, "wasmtime would misread the colons in '%s'", path);
    add(p, arena_printf(p->arena, "--dir=%s::%s", path, name));
    return 0;
}

static int instruct_wasmtime(struct planner *p, struct err *e) {
    const struct plan *plan = p->plan;
    add(p, "run");
    add(p, "-C");
    add(p, "cache=n");
    add(p, arena_printf(p->arena, "--argv0=%s", plan->argv.items[0]));
    VEC_FOR (folder, &plan->wasi->preopens)
        if (add_folder(p, *folder, *folder, e) < 0)
            return -1;
    if (plan->wasi->opens_cwd && add_folder(p, plan->cwd, ".", e) < 0)
        return -1;
    VEC_FOR (assignment, &plan->envp) {
        const char *name = arena_strndup(p->arena, *assignment, strcspn(*assignment, "="));
        bool inherited = is_inherited(p, name, *assignment + strlen(name) + 1);
        if (inherited)
            VEC_PUSH(p->arena, &plan->wasi->envp, *assignment);
        add(p, arena_printf(p->arena, "--env=%s", inherited ? name : *assignment));
    }
    add(p, plan->cmd); /* absolute, so no option; wasmtime leaves all that follows to the module */
    for (size_t i = 1; i < plan->argv.len; i++)
        add(p, plan->argv.items[i]);
    return 0;
}

int wasi_instruct_engine(struct planner *p, struct err *e) {
    struct plan_wasi *wasi = p->plan->wasi;
    if ((wasi->kind == ENGINE_NODE ? instruct_node : instruct_wasmtime)(p, e) < 0)
        return -1;
    strings_end(p->arena, &wasi->argv);
    strings_end(p->arena, &wasi->envp);
    return 0;
}
