#include "paths/builder.h"

#include <errno.h>

#include "base/path.h"
#include "base/text.h"
#include "policy/ambient.h"

#define BUILT_IN "the sandbox itself"

bool builder_failed(struct builder *b, int result) {
    if (result < 0)
        b->e = b->later_errors;
    return result < 0;
}

void builder_add_row(struct builder *b, struct path_row row) {
    if (view_spend(b->view, sizeof row + strlen(row.object)))
        VEC_PUSH(b->arena, &b->table->rows, row);
}

int builder_resolve(struct builder *b, const struct rule *rule, struct resolved_rule *out) {
    const char *wanted_by =
        b->request->is_silent ? "" : arena_printf(b->arena, "\"%s\"", rule_text(b->arena, rule));
    const char *path = rule->word ? b->request->cmd
                                  : path_target_expand(b->arena, &rule->path, &b->request->setting.anchors);
    if (!path && rule->path.anchor == ANCHOR_HOME) {
        err_fill(b->e, 0, "%s needs a home, and HOME is not an absolute path", wanted_by);
        return err_hint(b->e, "set HOME");
    }
    if (!path) {
        err_fill(b->e, 0, "%s needs a working directory, and it is gone", wanted_by);
        return err_hint(b->e, "change to a folder that exists");
    }
    /* Write-only grants are numbered in that folder, and the numbers depend on which optional paths exist.
     * Nobody who read a rule about the folder could tell what it means, so such a rule is refused. */
    if (path_within(path, VIEW_WRITE_ONLY) ||
        (rule->at.text && path_within(rule->at.text, VIEW_WRITE_ONLY))) {
        err_fill(b->e, EEXIST,
                 "%s: '" VIEW_WRITE_ONLY "' is taken by write-only grants, and no rule can name it",
                 wanted_by);
        return err_hint(b->e, "use the path that the grant has in its rule");
    }
    *out = (struct resolved_rule){ rule, path, wanted_by, b->resolver->find(b->resolver, b->arena, path),
                                   rule->actions };
    if (!out->object.st.st_ino && !rule->path.tree)
        out->object.st.st_mode = rule->scheme == SCHEME_UNIX ? S_IFSOCK : S_IFREG | 0111;
    return 0;
}

int builder_miss(struct builder *b, const struct resolved_rule *grant) {
    int error = grant->object.missing;
    if (grant->rule->optional || b->request->skips_missing)
        return 0;
    err_fill(b->e, error, "%s: cannot reach '%s': %s", grant->wanted_by, grant->object.real, strerror(error));
    if (error == ENOENT && (grant->actions & ACTION_WRITE) && !grant->rule->path.tree)
        return err_hint(b->e, "create the file first, or grant its folder with /**");
    return err_hint(b->e, "correct the path, or add 'optional' to the rule to run without it");
}

static void put(struct builder *b, const char *path, struct node what) {
    builder_failed(b, view_put(b->view, path, &what, b->e) ? 0 : -1);
}

static void show_device(struct builder *b, const char *path, const char *host) {
    struct host_object device = b->resolver->find(b->resolver, b->arena, host);
    if (!device.missing && (S_ISCHR(device.st.st_mode) || !device.st.st_ino))
        put(b, path, node_of(&device, ACCESS_READ | ACCESS_WRITE | ACCESS_DEVICE, BUILT_IN));
}

/* What every sandbox has, whatever its rules. */
static void show_skeleton(struct builder *b) {
    static const struct {
        const char *path;
        enum node_kind kind;
        const char *link;
    } fixtures[] = {
        { "/proc", NODE_PROC, NULL },
        { "/dev/pts", NODE_PTYS, NULL },
        { "/dev/shm", NODE_SCRATCH, NULL },
        { "/dev/ptmx", NODE_LINK, "pts/ptmx" },
        { "/dev/fd", NODE_LINK, "/proc/self/fd" },
        { "/dev/stdin", NODE_LINK, "/proc/self/fd/0" },
        { "/dev/stdout", NODE_LINK, "/proc/self/fd/1" },
        { "/dev/stderr", NODE_LINK, "/proc/self/fd/2" },
    };
    for (size_t i = 0; i < COUNT(fixtures); i++)
        put(b, fixtures[i].path,
            (struct node){ .kind = fixtures[i].kind,
                           .type = fixtures[i].link ? S_IFLNK : S_IFDIR,
                           .text = fixtures[i].link,
                           .access = ACCESS_READ | ACCESS_WRITE,
                           .wanted_by = BUILT_IN });
    const string_vec devices = ambient_devices(b->arena);
    VEC_FOR (device, &devices)
        show_device(b, *device, *device);
    if (b->request->setting.terminal) /* ttyname() searches /dev for it */
        show_device(b, "/dev/console", b->request->setting.terminal);
    /* /tmp has no `wanted_by`, so that a grant may take its place. */
    put(b, "/tmp",
        (struct node){ .kind = NODE_SCRATCH, .type = S_IFDIR, .access = ACCESS_READ | ACCESS_WRITE });
}

static void index_places(struct builder *b) {
    for (struct node *node = b->view->root; node; node = node_after(node))
        if (node->host && !node_continues(node))
            INDEX_ADD(b->arena, &b->places, node_object(b->arena, node, ""), node);
    index_sort(&b->places);
}

static void show_command(struct builder *b) {
    if (!b->request->command)
        return;
    const struct host_object program = b->resolver->find(b->resolver, b->arena, b->request->command);
    struct node what = node_of(&program, ACCESS_READ, "the portal");
    what.executable = what.is_own = true;
    const struct node *node = view_put(b->view, TABLE_COMMAND, &what, b->e);
    if (node && text_equal(node->path, TABLE_COMMAND))
        return;
    err_fill(b->e, 0, "cannot make '" TABLE_COMMAND "'");
    builder_failed(b, err_hint(b->e, "grant only the parts of /run that the program needs"));
}

static void (*const steps[])(struct builder *) = {
    /* Before the grants, so that none replaces /proc or /dev. */
    show_skeleton,
    denies_collect,
    grants_collect,
    grants_show,
    sockets_show,
    programs_show,
    /* From here on, no new place shows an object of the host's. */
    index_places,
    denies_apply,
    grants_spread_reading,
    show_command,
    /* After the denies, to resolve paths as the sandbox will. */
    programs_permit,
};

int table_make(struct arena *a, const struct path_request *request, struct path_table *out, struct err *e) {
    struct err later_errors;
    const struct path_resolver *resolver = request->setting.resolver;
    *out = (struct path_table){ .view = view_new(a, resolver, request->budget) };
    struct builder b = { a, request, resolver, out, &out->view, e, .later_errors = &later_errors };
    for (size_t i = 0; i < COUNT(steps); i++)
        steps[i](&b);
    out->gave_up = !view_spend(&out->view, 0);
    return b.e == e ? 0 : -1;
}

static bool touches(const char *denied, const char *used, bool is_tree) {
    return denied && used && (path_within(used, denied) || (is_tree && path_within(denied, used)));
}

const struct path_row *table_denial(const struct path_table *table, struct path_use use) {
    const struct path_row *found = NULL;
    VEC_FOR (row, &table->rows) {
        /* A deny within the capsule's own files holds for their real path too. */
        const char *object = row->object + (*row->object == OBJECT_OWN && *use.object == '/');
        bool applies = (row->kind == ROW_DENY && touches(object, use.object, use.is_tree)) ||
                       (row->kind == ROW_CANCEL && touches(row->place, use.place, use.is_tree));
        if (applies && (row->actions & use.actions) && (!found || (!found->rule && row->rule)))
            found = row;
    }
    return found;
}

/* Ranks a row as the explanation of `use`; higher is better. In order of weight: the row has all the actions,
 * it is at the same place, its rule names the object, and it is narrow. */
static size_t fitness(const struct path_row *row, const struct path_use *use) {
    size_t rank = (row->actions & use->actions) == use->actions;
    rank = 2 * rank + (use->place && row->place && path_within(use->place, row->place));
    rank = 2 * rank + (row->rule && !row->is_implied);
    return (rank << 20) + 2 * strlen(row->object) + !row->is_tree;
}

const struct path_row *table_grant(const struct path_table *table, struct path_use use) {
    const struct path_row *best = NULL;
    VEC_FOR (row, &table->rows) {
        const char *rest =
            row_grants(row) && (row->actions & use.actions) ? path_within(use.object, row->object) : NULL;
        if (rest && (row->is_tree || (!*rest && !use.is_tree)) &&
            (!best || fitness(row, &use) > fitness(best, &use)))
            best = row;
    }
    return best;
}

enum scheme table_scheme_of(const char *real) {
    if (path_within(real, "/dev") && !path_within(real, "/dev/shm"))
        return SCHEME_DEVICE;
    return path_within(real, "/sys") ? SCHEME_SYS : SCHEME_FILE;
}
