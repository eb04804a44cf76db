/* What may be executed: the entry program, what "process spawn" rules name, and the interpreters of both.
 * These are paths as the program sees them. */
#include "paths/builder.h"

#include <errno.h>

#include "base/path.h"
#include "base/text.h"

enum { MAX_INTERPRETERS = 6 };

/* The ELF loaders. A spawn rule for a tree permits them all, since its programs may need any of them. */
static const char *const loaders[] = {
#if defined(__x86_64__)
    "/lib64/ld-linux-x86-64.so.2",
    "/lib/ld-musl-x86_64.so.1",
#elif defined(__aarch64__)
    "/lib/ld-linux-aarch64.so.1",
    "/lib/ld-musl-aarch64.so.1",
#endif
};

/* Someone who reads a manifest takes a path beneath entry.root, or beneath an at= path, to mean a file of
 * that payload or grant. So a spawn rule must not bring in the host's file of the same name. */
static bool is_under_payload_or_at(const struct builder *b, const char *path) {
    const struct path_request *request = b->request;
    return (request->setting.payload && request->root && path_within(path, request->root)) ||
           index_above(&b->moves, path);
}

/* Someone who reads a manifest takes a path beneath a read deny to be hidden. So a spawn rule must not show
 * such a path, even if a link takes it out of the denied folder. Returns whether a link does that. */
static bool leaves_a_deny(const struct builder *b, const struct resolved_rule *grant) {
    INDEX_FOR_ABOVE (entry, &b->denies_written, grant->path) {
        const struct resolved_rule *deny = entry->item;
        if (deny->rule && (deny->actions & ACTION_READ) &&
            !path_within(grant->object.real, deny->object.real))
            return true;
    }
    return false;
}

/* Shows one host program that no other rule shows. The file must really be a program, or a spawn rule would
 * be a way to read any data. */
static int show_program(struct builder *b, const struct rule *rule, const char *path) {
    struct resolved_rule grant;
    struct program program;
    const struct node *node = view_find(b->view, path);
    if (node && node->host && !b->request->is_module) /* on another host, this rule may be what shows it */
        builder_add_row(b, (struct path_row){ ROW_SHOWN, rule, node_object(b->arena, node, ""), node->path,
                                              ACTION_READ, .is_implied = true });
    if (node || is_under_payload_or_at(b, path))
        return 0;
    if (builder_resolve(b, rule, &grant) < 0)
        return -1;
    if (leaves_a_deny(b, &grant) || (grant.object.missing && grant.object.links.len))
        return 0;
    if (links_admit(b, &grant) < 0)
        return -1;
    bool is_entry = b->request->cmd && text_equal(grant.path, b->request->cmd);
    bool is_program =
        !grant.object.missing &&
        b->resolver->read_program(b->resolver, b->arena, grant.object.real, &program, b->e) == 0 &&
        program.kind != PROGRAM_OTHER &&
        (program.kind == PROGRAM_WASM ? is_entry : grant.object.st.st_mode & 0111);
    node = is_program ? view_show(b->view, grant.object.real,
                                  node_of(&grant.object, ACCESS_READ, grant.wanted_by), b->e)
                      : NULL;
    if (is_program || grant.object.missing || b->request->counts_refused)
        builder_add_row(b, (struct path_row){ node ? ROW_SHOWN : ROW_UNSHOWN,
                                              b->request->is_module ? NULL : rule, grant.object.real,
                                              node ? node->path : NULL, ACTION_READ, .is_implied = true });
    if (node)
        view_offer_links(b->view, &grant.object);
    if (is_program || grant.object.missing)
        return is_program && !node ? -1 : 0;
    return err_code(b->e, is_entry ? ENTRY_NOT_EXECUTABLE : ENOEXEC,
                    "cannot execute '%s': it is not an executable ELF file or #! script", grant.path);
}

/* A loader must match the bundled libc. So each file under .ambit/loader is shown at its own path from the
 * root: .ambit/loader/lib64/ld.so at /lib64/ld.so. */
static int show_loaders(struct builder *b, const char *folder, const char *path) {
    const struct host_object object =
        b->resolver->find(b->resolver, b->arena, path_join(b->arena, folder, path + 1));
    struct node what = node_of(&object, ACCESS_READ, "the bundled loader");
    string_vec names = { 0 };
    what.is_own = b->request->setting.payload_is_verified;
    if (object.missing || object.links.len > 0)
        return 0;
    if (S_ISREG(object.st.st_mode))
        return view_show(b->view, path, what, b->e) ? 0 : -1;
    if (b->resolver->list(b->resolver, b->arena, object.real, &names, b->e) < 0)
        return -1;
    VEC_FOR (name, &names)
        if (show_loaders(b, folder, path_join(b->arena, path, *name)) < 0)
            return -1;
    return 0;
}

void programs_show(struct builder *b) {
    const struct path_request *request = b->request;
    const struct rule entry = { SCHEME_PROCESS, ACTION_SPAWN, .path = { ANCHOR_ROOT, request->cmd, false } };
    const char *payload = request->root ? request->setting.payload : NULL;
    b->table->is_bundled = payload && view_find(b->view, path_join(b->arena, request->root, ".ambit/lib"));
    if (request->is_module) { /* a module may not get the rule that showed its file, so show the file here */
        builder_failed(b, show_program(b, &entry, request->cmd));
        return;
    }
    if (b->table->is_bundled)
        builder_failed(b, show_loaders(b, path_join(b->arena, payload, ".ambit/loader"), "/"));
    path_index named = { 0 }; /* sorted, so that the order of the rules plays no part */
    VEC_FOR (rule, &request->authority.allow) {
        bool names_one = rule->scheme == SCHEME_PROCESS && rule->path.text && !rule->path.tree;
        const char *path =
            names_one ? path_target_expand(b->arena, &rule->path, &request->setting.anchors) : NULL;
        if (path)
            INDEX_ADD(b->arena, &named, path, rule);
    }
    index_sort(&named);
    VEC_FOR (program, &named)
        builder_failed(b, show_program(b, program->item, program->path));
}

static int not_found(struct builder *b, const char *what, const char *path) {
    err_fill(b->e, ENTRY_NOT_FOUND, "%s '%s' is not in the sandbox", what, path);
    struct host_object object = b->resolver->find(b->resolver, b->arena, path_resolve(b->arena, "/", path));
    if (strchr(path, '\r'))
        return err_hint(b->e, "the script has Windows line endings: save it with LF");
    if (object.missing)
        return err_hint(b->e, "it is not on the host either: check the path, or install it");
    if (path_within(object.real, "/usr") && !b->table->has_runtime)
        return err_hint(b->e, "add \"system use runtime\" to authority.allow");
    return err_hint(b->e, "add \"process spawn %s\" to authority.allow, and check that nothing denies it",
                    path);
}

/* The program that "#!/usr/bin/env ARGUMENT" starts, or NULL if that is not plain to see. */
static const char *behind_env(struct builder *b, const char *argument) {
    const char *word = argument;
    size_t len = 0;
    do {
        word += len + strspn(word + len, " \t");
        len = strcspn(word, " \t");
    } while (len > 0 && (*word == '-' || memchr(word, '=', len)));
    if (len == 0)
        return NULL;
    const char *name = arena_strndup(b->arena, word, len);
    for (const char *folders = b->request->search_path; !strchr(name, '/') && *folders;) {
        len = strcspn(folders, ":");
        const char *path = arena_printf(b->arena, "%.*s/%s", (int)len, folders, name);
        if (view_find(b->view, path))
            return path;
        folders += len + (folders[len] == ':');
    }
    return name[0] == '/' ? name : path_join(b->arena, "/usr/bin", name);
}

static void add_row(struct builder *b, const struct rule *rule, const struct node *node, bool is_implied) {
    builder_add_row(b, (struct path_row){ ROW_SHOWN, rule, node_object(b->arena, node, ""), node->path,
                                          ACTION_SPAWN, node->type == S_IFDIR, is_implied });
}

static int permit_chain(struct builder *b, const struct rule *rule, const char *what, const char *path,
                        int depth);

/* A script must not bring in an interpreter that a spawn deny names. The interpreters of the entry program
 * are exempt: they were marked executable before the denies were indexed. */
static int permit_interpreter(struct builder *b, const struct rule *rule, const char *path, int depth) {
    const struct node *node = view_find(b->view, path);
    if (!node || node->executable || !index_above(&b->denied_programs, node->path))
        return permit_chain(b, rule, "its interpreter", path, depth);
    err_fill(b->e, ENTRY_NOT_EXECUTABLE, "its interpreter '%s' is denied", path);
    return err_hint(b->e, "drop the rule for the script, or the deny");
}

/* Permits a program, and whatever the kernel must execute to start it. `rule` is NULL for the entry. */
static int permit_chain(struct builder *b, const struct rule *rule, const char *what, const char *path,
                        int depth) {
    struct node *node = view_find(b->view, path);
    struct program program;
    if (!node)
        return not_found(b, what, path);
    if (node->kind == NODE_COVER)
        return err_code(b->e, ENTRY_NOT_EXECUTABLE, "%s '%s' is denied", what, path);
    node_suppose_file(node);
    if (node->kind != NODE_HOST || node->type != S_IFREG)
        return err_code(b->e, ENTRY_NOT_EXECUTABLE, "%s '%s' is not a file", what, path);
    if (depth > MAX_INTERPRETERS)
        return err_code(b->e, ENTRY_NOT_EXECUTABLE, "too many interpreters lead to '%s'", path);
    node->executable = true;
    add_row(b, rule, node, depth > 0);
    if (b->resolver->read_program(b->resolver, b->arena, node->host, &program, b->e) < 0) {
        b->e->code = ENTRY_NOT_EXECUTABLE;
        return -1;
    }
    if (program.kind == PROGRAM_FOREIGN_ELF)
        return err_code(b->e, ENTRY_NOT_EXECUTABLE, "%s '%s' is built for another kind of machine", what,
                        path);
    b->table->entry_is_module |= program.kind == PROGRAM_WASM && !rule && depth == 0;
    if (!program.interpreter)
        return 0;
    bool script = program.kind == PROGRAM_SCRIPT;
    bool uses_env = script && program.argument && text_equal(path_name(program.interpreter), "env");
    const char *behind = uses_env ? behind_env(b, program.argument) : NULL;
    if ((script ? permit_interpreter(b, rule, program.interpreter, depth + 1)
                : permit_chain(b, rule, "its loader", program.interpreter, depth + 1)) < 0 ||
        (behind && permit_interpreter(b, rule, behind, depth + 1) < 0))
        return err_wrap(b->e, "cannot start '%s'", path);
    return 0;
}

/* The planner adds files of Ambit's own to these folders. None is a program. */
static bool is_filled_later(const char *path) {
    return text_equal(path, "/run") || path_within(path, "/run/ambit") || text_equal(path, "/run/secrets") ||
           text_equal(path, "/etc");
}

static int permit_tree(struct builder *b, const struct rule *rule, const char *path) {
    struct node *top = view_find(b->view, path);
    if (!top && !is_filled_later(path)) {
        err_fill(b->e, ENTRY_NOT_FOUND, "'%s' is not in the sandbox", path);
        return err_hint(b->e, "a spawn rule does not show a folder: add \"%s\" too",
                        path_within(path, "/usr") ? "system use runtime"
                                                  : arena_printf(b->arena, "file read %s/**", path));
    }
    if (top)
        top->executable = true;
    for (const struct node *node = top; node && path_within(node->path, top->path) && view_spend(b->view, 1);
         node = node_after(node))
        if (node_holds_files(node) && (node == top || !node_continues(node)))
            add_row(b, rule, node, false);
    for (size_t i = 0; i < COUNT(loaders); i++) {
        struct node *loader = view_find(b->view, loaders[i]);
        if (loader && loader->type == S_IFREG) {
            loader->executable = true;
            add_row(b, rule, loader, true);
        }
    }
    return 0;
}

/* Where a spawn rule's path leads in the sandbox, and the object that is there or would be. */
static int find_place(struct builder *b, const struct resolved_rule *rule, struct path_row *out) {
    const char *rest = NULL;
    *out = (struct path_row){ ROW_UNSHOWN,       rule->rule,
                              rule->object.real, view_resolve(b->view, rule->path),
                              ACTION_SPAWN,      .is_tree = rule->rule->path.tree };
    if (!out->place)
        return err_set(b->e, "cannot tell where %s leads", rule->wanted_by);
    const struct node *node = view_nearest(b->view, out->place, &rest);
    out->object = node_holds_files(node) ? node_object(b->arena, node, rest) : out->place;
    return 0;
}

static int permit_rule(struct builder *b, const struct rule *rule) {
    struct resolved_rule grant;
    struct path_row row;
    if (builder_resolve(b, rule, &grant) < 0 || find_place(b, &grant, &row) < 0)
        return -1;
    denies_cancel(b, &b->denies_written, grant.path, &grant);
    denies_cancel(b, &b->denied_programs, row.place, &grant);
    if (!grant.actions)
        return 0;
    b->table->may_spawn = true;
    builder_add_row(b, (struct path_row){ ROW_UNSHOWN, rule, OBJECT_CHILDREN, .actions = ACTION_SPAWN });
    if (!view_find(b->view, row.place)) {
        const char *rest = NULL;
        bool would_be_shown = !row.is_tree || view_nearest(b->view, row.place, &rest)->host;
        if (would_be_shown &&
            (*row.object != '/' || b->resolver->find(b->resolver, b->arena, row.object).missing))
            builder_add_row(b, row);
        if (rule->optional || (b->request->skips_missing && grant.object.missing))
            return 0;
    }
    if ((rule->path.tree ? permit_tree(b, rule, row.place)
                         : permit_chain(b, rule, "the program", row.place, 0)) == 0)
        return 0;
    b->e->code = ENOENT;
    return err_wrap(b->e, "%s", grant.wanted_by);
}

/* Landlock attaches the right to execute to an object, not to a path. So every other place that shows the
 * object is marked executable too, unless a spawn deny names that place, which then gets a noexec mount. A
 * split folder is not the host's object, so its right does not spread. */
static void spread_execution(struct builder *b) {
    string_vec objects = { 0 };
    for (const struct node *node = b->view->root; node; node = node_after(node))
        if (node->executable && node->kind == NODE_HOST)
            VEC_PUSH(b->arena, &objects, node_object(b->arena, node, ""));
    VEC_FOR (object, &objects) {
        INDEX_FOR_ABOVE (entry, &b->places, *object) {
            struct node *same = view_beneath(b->view, entry->item, path_within(*object, entry->path));
            if (!same || same->executable)
                continue;
            const struct path_entry *deny = index_above(&b->denied_programs, same->path);
            if (deny && ((const struct resolved_rule *)deny->item)->rule->path.text)
                builder_failed(b, denies_forbid_execution(b, deny->item, same->path, false));
            else
                same->executable = true;
        }
    }
}

static bool lies_in_executable_tree(const struct builder *b, const char *path) {
    const char *rest = NULL;
    const struct node *node = view_nearest(b->view, path, &rest);
    while (node && !(node->executable && node->type == S_IFDIR))
        node = node->parent;
    return node != NULL;
}

/* A spawn deny inside an executable tree needs a noexec mount. Anywhere else, cancelling the spawn rules was
 * enough. `is_cut` has a flag for each deny, so that none is applied twice. */
static void cut_from_trees(struct builder *b, bool *is_cut) {
    VEC_FOR (entry, &b->denied_programs) {
        const struct resolved_rule *deny = entry->item;
        if (!*is_cut && deny->rule->path.text && lies_in_executable_tree(b, entry->path)) {
            *is_cut = true;
            builder_failed(b, denies_forbid_execution(b, deny, entry->path, true));
        }
        is_cut++;
    }
}

void programs_permit(struct builder *b) {
    if (b->request->is_module)
        return;
    if (b->request->cmd)
        builder_failed(b, permit_chain(b, NULL, "the program", b->request->cmd, 0));
    VEC_FOR (deny, &b->denies) {
        struct path_row row;
        if (deny->actions != ACTION_SPAWN || builder_failed(b, find_place(b, deny, &row)))
            continue;
        row.kind = ROW_CANCEL;
        builder_add_row(b, row);
        INDEX_ADD(b->arena, &b->denied_programs, row.place, deny);
    }
    index_sort(&b->denied_programs);
    VEC_FOR (rule, &b->request->authority.allow)
        if (rule->scheme == SCHEME_PROCESS && view_spend(b->view, 1))
            builder_failed(b, permit_rule(b, rule));
    bool *is_cut = arena_alloc(b->arena, b->denied_programs.len + 1, sizeof *is_cut);
    cut_from_trees(b, is_cut); /* first, since it splits folders */
    spread_execution(b);
    cut_from_trees(b, is_cut);
}
