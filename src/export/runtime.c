#include "export/runtime.h"

#include <fnmatch.h>
#include <glob.h>
#include <tar.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/program.h"
#include "base/text.h"
#include "capsule/libpath.h"
#include "compare/secrets.h"
#include "export/gather.h"
#include "helper_control/gateway_protocol.h"
#include "helper_control/membrane_protocol.h"
#include "plan/host.h"
#include "plan/plan.h"
#include "policy/web.h"

enum { MAX_INTERPRETERS = 6 };

/* What an interpreter reads as it runs. `library` is a pattern under its prefix; the interpreter's own name
 * follows one that ends in a slash. */
static const struct {
    const char *program, *library;
} languages[] = {
    { "python3.*", "lib/" },
    { "python3.*", "lib64/" },
    { "perl*", "lib/*/perl-base" },
    { "node", "share/nodejs/acorn*" },
    { "node", "share/nodejs/cjs-module-lexer" },
    { "node", "share/nodejs/minimatch" },
    { "node", "share/nodejs/undici" },
};

/* Compiled Python is valid only for a source file's time, which an image does not keep. */
static const char *const not_standard[] = {
    "__pycache__", "test", "config-3.*", "site-packages", "dist-packages", "sitecustomize.py", NULL
};

static int add_language(struct gatherer *g, const char *real, struct err *e) {
    const char *prefix = path_parent(g->arena, path_parent(g->arena, real));
    for (size_t i = 0; i < COUNT(languages); i++) {
        const char *library = languages[i].library;
        if (fnmatch(languages[i].program, path_name(real), 0) != 0)
            continue;
        CLEANUP(globfree) glob_t found = { 0 };
        const char *pattern = arena_printf(g->arena, "%s%s", path_join(g->arena, prefix, library),
                                           text_ends_with(library, "/") ? path_name(real) : "");
        if (glob(pattern, 0, NULL, &found) != 0)
            continue;
        for (size_t j = 0; j < found.gl_pathc; j++)
            if (gather_path(g, arena_strdup(g->arena, found.gl_pathv[j]), not_standard, e) < 0)
                return -1;
    }
    return 0;
}

/* Where this host has the capsule's file `path`; NULL if that is not in the capsule. */
static const char *in_payload(const struct gatherer *g, const char *path) {
    const char *rest = path_within(path, g->container->manifest->entry.root.text);
    const char *host = rest ? path_join(g->arena, g->container->payload, rest) : NULL;
    return host && faccessat(AT_FDCWD, host, F_OK, AT_SYMLINK_NOFOLLOW) == 0 ? host : NULL;
}

static const char *find_on_path(const struct gatherer *g, const char *name) {
    const char *list = manifest_search_path(g->container->manifest, TABLE_SYSTEM_PATH);
    const string_vec folders = libpath_split(g->arena, list, ":");
    VEC_FOR (folder, &folders) {
        const char *path = path_resolve(g->arena, path_resolve(g->arena, "/", *folder), name);
        if (in_payload(g, path) || access(path, X_OK) == 0)
            return path;
    }
    return NULL;
}

/* The program in "#!/usr/bin/env ARGUMENT". */
static const char *behind_env(const struct gatherer *g, const struct program *script) {
    if (!script->argument || !text_equal(path_name(script->interpreter), "env"))
        return NULL;
    char *rest = arena_strdup(g->arena, script->argument);
    for (const char *word = NULL; (word = strsep(&rest, " \t"));)
        if (*word && *word != '-' && !strchr(word, '='))
            return word;
    return NULL;
}

static int add_program(struct gatherer *g, const char *path, int depth, struct err *e);

static int add_named(struct gatherer *g, const char *name, int depth, struct err *e) {
    const char *path = find_on_path(g, name);
    if (path)
        return add_program(g, path, depth, e);
    err_fill(e, 0, "cannot find the program '%s'", name);
    return err_hint(e, "export on a machine where the capsule runs");
}

static int add_program(struct gatherer *g, const char *path, int depth, struct err *e) {
    const char *own = in_payload(g, path);
    const struct host_object object = host_find(g->arena, own ? own : path);
    struct program program;
    if (depth > MAX_INTERPRETERS)
        return err_set(e, "too many interpreters lead to '%s'", path);
    AUTO_FD int fd = fd_open_regular(AT_FDCWD, object.real, 0, e);
    if (fd < 0 || program_read(g->arena, fd, &program, e) < 0)
        return err_hint(e, "export on a machine where the capsule runs");
    if (program.kind == PROGRAM_OTHER ||
        program.kind == PROGRAM_FOREIGN_ELF) /* or a rule could copy data out */
        return err_set(e, "'%s' is not a program for this machine", path);
    if (!own && (gather_check_choice(g, object.real, e) < 0 || gather_path(g, path, NULL, e) < 0 ||
                 add_language(g, object.real, e) < 0))
        return -1;
    if (program.kind == PROGRAM_WASM)
        return add_named(g, find_on_path(g, "wasmtime") ? "wasmtime" : "node", depth + 1, e);
    if (program.kind != PROGRAM_SCRIPT)
        return 0;
    const char *behind = behind_env(g, &program);
    if (add_program(g, path_resolve(g->arena, "/", program.interpreter), depth + 1, e) < 0)
        return -1;
    return behind ? add_named(g, behind, depth + 1, e) : 0;
}

static int add_for_rule(struct gatherer *g, const struct rule *rule, struct err *e) {
    const char *text = rule_text(g->arena, rule);
    const char *path = rule->path.text ? container_path(g->arena, &rule->path) : NULL;
    if (rule_secret(rule))
        export_note(g->export, "the image has no secret: run its 'ambit secret set %s' with a volume at %s",
                    rule_secret(rule), CONTAINER_STATE);
    if (rule->scheme == SCHEME_APPDATA)
        export_note(g->export, "to keep AppData, mount a volume at " CONTAINER_STATE);
    if (!path || rule->scheme == SCHEME_APPDATA || container_includes(g->container, path) ||
        (rule->scheme == SCHEME_PROCESS && rule->path.tree && in_payload(g, path)))
        return 0;
    if (rule->scheme != SCHEME_PROCESS || rule->path.anchor != ANCHOR_ROOT)
        export_note(g->export, "for \"%s\", mount %s in the container", text, path);
    else if (rule->path.tree)
        export_note(g->export, "\"%s\" names no one program: add those that it needs with --include", text);
    else if (!rule->optional || in_payload(g, path) || access(path, F_OK) == 0)
        return add_program(g, path, 0, e) < 0 ? err_wrap(e, "\"%s\"", text) : 0;
    return 0;
}

static int add_programs(struct gatherer *g, struct err *e) {
    const struct manifest *manifest = g->container->manifest;
    if (gather_for_payload(g, e) < 0 || add_program(g, manifest->entry.cmd.text, 0, e) < 0)
        return -1;
    VEC_FOR (rule, &manifest->authority.allow)
        if (add_for_rule(g, rule, e) < 0)
            return -1;
    return 0;
}

static int add_includes(struct gatherer *g, struct err *e) {
    VEC_FOR (path, &g->container->includes) {
        const struct host_object object = host_find(g->arena, *path);
        if (gather_path(g, *path, NULL, e) < 0 || add_language(g, object.real, e) < 0)
            return err_wrap(e, "--include");
    }
    return 0;
}

static int add_ambit(struct gatherer *g, struct err *e) {
    const struct authority *authority = &g->container->manifest->authority;
    bool hands_out = portal_has_command(authority) || authority_mentions(authority, SCHEME_SERVICE);
    bool has_quota = false;
    VEC_FOR (rule, &authority->allow)
        has_quota |= rule->quota_bytes > 0;
    const struct {
        const char *name;
        bool is_needed;
    } helpers[] = { { GATEWAY_PROGRAM, web_is_used(authority) },
                    { MEMBRANE_PROGRAM, hands_out || has_quota },
                    { "ambit-inside", portal_has_command(authority) } };
    for (size_t i = 0; i < COUNT(helpers); i++) {
        if (!helpers[i].is_needed)
            continue;
        const char *host = host_find_helper(g->arena, helpers[i].name, e);
        const char *path = path_join(g->arena, path_parent(g->arena, CONTAINER_AMBIT), helpers[i].name);
        if (!host || gather_own(g, host, path, e) < 0)
            return -1;
    }
    const char *self = host_read_link(g->arena, "/proc/self/exe");
    return self ? gather_own(g, self, CONTAINER_AMBIT, e) : err_sys(e, "cannot find Ambit's own program");
}

static int add_network(struct gatherer *g, struct err *e) {
    static const char *const bundles[] = { PLAN_HOST_BUNDLES };
    bool resolves = container_resolves(g->container);
    if (resolves && gather_path(g, "/usr/bin/getent", NULL, e) < 0)
        return -1;
    for (size_t i = 0; i < COUNT(bundles); i++)
        if ((resolves || web_is_used(&g->container->manifest->authority)) && access(bundles[i], R_OK) == 0)
            return gather_path(g, bundles[i], NULL, e);
    return 0;
}

/* First, so that none of the host's files can take these places. */
static int add_skeleton(struct gatherer *g, struct err *e) {
    static const char *const merged[] = { "/bin", "/sbin", "/lib", "/lib64" };
    const struct rootfs_item items[] = {
        { REGTYPE, CONTAINER_CAPSULE, g->container->capsule, .mode = 0644 },
        { DIRTYPE, CONTAINER_STATE, .mode = 01777 },
        { DIRTYPE, "/tmp", .mode = 01777 },
        { DIRTYPE, CONTAINER_HOME, .mode = 0755 },
        { DIRTYPE, CONTAINER_WORK, .mode = 0755 },
        { DIRTYPE, "/dev", .mode = 0755 },
        { DIRTYPE, "/proc", .mode = 0755 },
        { DIRTYPE, "/sys", .mode = 0755 },
        { REGTYPE, "/etc/nsswitch.conf", .text = "passwd: files\nhosts: files dns\n", .mode = 0644 },
        { REGTYPE, "/etc/passwd", .mode = 0644,
          .text = arena_printf(g->arena, "ambit:x:%d:%d::" CONTAINER_HOME ":/nonexistent\n", CONTAINER_USER,
                               CONTAINER_USER) },
    };
    for (size_t i = 0; i < COUNT(items); i++)
        rootfs_put(&g->root, items[i]);
    for (size_t i = 0; i < COUNT(merged); i++) {
        const char *text = host_read_link(g->arena, merged[i]);
        if (!text)
            continue;
        rootfs_put(&g->root, (struct rootfs_item){ SYMTYPE, merged[i], .text = text, .mode = 0777 });
        rootfs_put(&g->root,
                   (struct rootfs_item){ DIRTYPE, host_find(g->arena, merged[i]).real, .mode = 0755 });
    }
    return add_ambit(g, e);
}

int runtime_gather(struct export *x, const struct container *c, struct rootfs *out, struct err *e) {
    struct gatherer g = { x->arena, x, c, { .arena = x->arena } };
    if (add_skeleton(&g, e) < 0 || add_programs(&g, e) < 0 || add_network(&g, e) < 0 ||
        add_includes(&g, e) < 0)
        return -1;
    *out = g.root;
    return 0;
}
