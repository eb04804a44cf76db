/* The files that a run used, as a few file, device and sys rules. A rule for a whole tree may be required,
 * because the run listed a folder or changed its entries. Or it may only be shorter than a rule for each
 * file, and must then pass a stricter test. */
#include "learn/folding.h"

#include <sys/param.h>
#include <unistd.h>

#include "base/path.h"
#include "base/text.h"
#include "plan/host.h"
#include "policy/ambient.h"
#include "policy/severity.h"

enum { MANY_SIBLINGS = 4, MANY_RULES = 8, READ_WRITE = ACTION_READ | ACTION_WRITE };

struct need {
    const char *path;
    bool tree;
    unsigned actions;
    const char *why;
    size_t files; /* how many were folded into it; 0 if it is needed as it is */
};

typedef VEC(struct need) need_vec;

static bool is_kernels(const char *path) {
    return path_within(path, "/sys") || (path_within(path, "/dev") && !path_within(path, "/dev/shm"));
}

static struct rule rule_of(const struct folding *f, const struct need *need) {
    struct rule rule = { .scheme = SCHEME_FILE,
                         .actions = need->actions,
                         .path = place_target(f, need->path, need->tree) };
    if (is_kernels(need->path)) {
        rule.scheme = path_within(need->path, "/sys") ? SCHEME_SYS : SCHEME_DEVICE;
        rule.actions |= ACTION_READ;
    }
    return rule;
}

static bool is_spellable(const struct folding *f, const char *path) {
    struct err ignored;
    return plain_text_check(place_target(f, path, false).text, &ignored) == 0;
}

static bool is_given(const struct folding *f, const char *path, unsigned actions) {
    return place_is_furnished(f, path) ||
           (actions == ACTION_READ && (ambient_is_runtime(path) || place_is_payload(f, path)));
}

static void require(struct folding *f, need_vec *needs, struct need need) {
    if (is_given(f, need.path, need.actions))
        return;
    while (!is_spellable(f, need.path))
        need = (struct need){ path_parent(f->arena, need.path), true, need.actions,
                              "holds a name that no rule can spell", 0 };
    if (!need.tree || place_may_be_tree(f, need.path)) {
        VEC_PUSH(f->arena, needs, need);
        return;
    }
    const struct rule rule = rule_of(f, &need);
    fold_note(f, "left out \"%s\" (%s): it opens a home, a place for secrets or the shared /tmp",
              rule_text(f->arena, &rule), need.why);
}

/* Making or removing an entry needs write access to its folder. If granting that folder would give too much,
 * this grants only what the run left there, which must then exist beforehand. */
static void require_folder_of(struct folding *f, need_vec *needs, const struct observed_file *file) {
    const char *folder = place_lasting_parent(f, file->path);
    const char *rest = path_within(file->path, folder);
    const char *top = arena_strndup(f->arena, file->path, (size_t)(rest - file->path) + strcspn(rest, "/"));
    struct stat st;
    if ((!place_may_be_tree(f, folder) || place_is_shared(f, folder)) && stat(top, &st) == 0)
        require(f, needs,
                (struct need){ top, S_ISDIR(st.st_mode), READ_WRITE, "made by the run; must exist", 0 });
    else
        require(f, needs, (struct need){ folder, true, READ_WRITE, "it makes or removes files here", 0 });
}

static bool may_fold_into(const struct folding *f, const struct need *need) {
    static const char *const telltales[] = { ".ssh", ".gnupg", ".aws", ".netrc", ".env" };
    const struct rule rule = rule_of(f, need);
    if (!place_may_be_tree(f, need->path) || place_is_shared(f, need->path) ||
        severity_of_rule(&rule, &f->anchors) == SEVERITY_CRITICAL)
        return false;
    for (size_t i = 0; i < COUNT(telltales); i++)
        if (access(path_join(f->arena, need->path, telltales[i]), F_OK) == 0)
            return false;
    return true;
}

/* Folders on the way to a grant, or to the working directory, appear by themselves. */
static bool is_on_the_way(const struct folding *f, const char *folder) {
    if (path_within(f->setting->folder, folder) ||
        (f->observations->cwd && path_within(f->observations->cwd, folder)))
        return true;
    VEC_FOR (file, &f->observations->files)
        if (path_within(file->path, folder) && !text_equal(file->path, folder))
            return true;
    VEC_FOR (socket, &f->observations->sockets)
        if (path_within(socket->path, folder))
            return true;
    return false;
}

/* The run only checked that this path exists. Is it still worth a rule? */
static bool is_worth_showing(const struct folding *f, const struct need *need, mode_t mode) {
    if (is_kernels(need->path) || is_given(f, need->path, ACTION_READ))
        return false;
    return need->tree ? may_fold_into(f, need) && !is_on_the_way(f, need->path)
                      : S_ISREG(mode) && !severity_reaches_secrets(need->path, false, &f->anchors);
}

static struct need need_of(const struct observed_file *file, bool is_folder) {
    bool writes = file->uses & USE_BIT(USE_WRITE);
    if (file->uses == USE_BIT(USE_LOOK))
        return (struct need){ file->path, is_folder, ACTION_READ, "only checked for", 0 };
    if (file->uses == USE_BIT(USE_WRITE) && !is_folder)
        return (struct need){ file->path, false, ACTION_WRITE, "written", 0 };
    if (writes)
        return (struct need){ file->path, is_folder, READ_WRITE, "read and written", 0 };
    return (struct need){ file->path, is_folder, ACTION_READ, is_folder ? "it lists this folder" : "read",
                          0 };
}

static void collect(struct folding *f, need_vec *needs, const struct observed_file *file) {
    bool matters = place_matters(f, file);
    if (file->is_new || file->uses & (USE_BIT(USE_CREATE) | USE_BIT(USE_REMOVE))) {
        if (matters && !is_kernels(file->path))
            require_folder_of(f, needs, file);
        if (!is_kernels(file->path))
            return;
    }
    bool is_command = text_equal(file->path, f->observations->command);
    bool only_runs = (file->uses & ~USE_BIT(USE_LOOK)) == USE_BIT(USE_EXECUTE);
    if ((!matters && !ambient_is_runtime(file->path)) || (is_command ? f->moves_command : only_runs))
        return;
    const struct host_object object = host_find(f->arena, file->path);
    struct need need = need_of(file, !object.missing && S_ISDIR(object.st.st_mode));
    if (is_command)
        need.why = "the program";
    if (file->uses == USE_BIT(USE_LOOK) && (object.missing || !is_worth_showing(f, &need, object.st.st_mode)))
        return;
    if (matters)
        require(f, needs, need);
    /* A link inside a tree shows nothing of where it leads. */
    const struct observed_file behind = { .path = object.real, .uses = file->uses };
    need.path = object.real;
    if (!text_equal(object.real, file->path) && place_matters(f, &behind))
        require(f, needs, need);
}

/* A program cannot start in a folder that nothing shows. */
static void require_cwd(struct folding *f, need_vec *needs) {
    const char *cwd = f->observations->cwd;
    if (!f->draft->cwd || f->layout != LAYOUT_ABSOLUTE || place_is_private(cwd))
        return;
    VEC_FOR (need, needs)
        if (path_within(need->path, cwd) || path_within(cwd, need->path))
            return;
    VEC_FOR (socket, &f->observations->sockets)
        if (path_within(socket->path, cwd))
            return;
    require(f, needs, (struct need){ cwd, true, ACTION_READ, "its paths start from here", 0 });
}

/* A folder comes straight before all that is in it. */
static int by_path(const void *left, const void *right) {
    const uint8_t *a = (const uint8_t *)((const struct need *)left)->path;
    const uint8_t *b = (const uint8_t *)((const struct need *)right)->path;
    while (*a && *a == *b)
        a++, b++;
    if (*a == *b)
        return (int)((const struct need *)right)->actions - (int)((const struct need *)left)->actions;
    return (*a == '/' ? 1 : *a * 2) - (*b == '/' ? 1 : *b * 2);
}

/* Sorts, and drops what a tree already covers. */
static void tidy(need_vec *needs) {
    struct need reading = { 0 };
    struct need writing = { 0 };
    size_t kept = 0;
    if (needs->len > 1)
        qsort(needs->items, needs->len, sizeof *needs->items, by_path);
    VEC_FOR (need, needs) {
        bool readable = reading.path && path_within(need->path, reading.path);
        if ((writing.path && path_within(need->path, writing.path)) ||
            (readable && need->actions == ACTION_READ))
            continue;
        need->actions |= readable || need->tree ? ACTION_READ : 0;
        if (need->tree)
            *(need->actions & ACTION_WRITE ? &writing : &reading) = *need;
        needs->items[kept++] = *need;
    }
    needs->len = kept;
}

static size_t depth_of(const char *path) {
    size_t depth = 0;
    for (; *path; path++)
        depth += *path == '/';
    return depth;
}

static const char *ancestor_at(struct arena *a, const char *path, size_t depth) {
    const char *end = path;
    while (depth-- > 0 && end)
        end = strchr(end + 1, '/');
    return end ? arena_strndup(a, path, (size_t)(end - path)) : NULL;
}

/* Folds into the folders at one depth. Reading and writing fold apart, so that neither widens the other. */
static void fold_level(const struct folding *f, need_vec *needs, size_t depth, unsigned actions,
                       bool eagerly) {
    size_t len = needs->len;
    for (size_t first = 0, next = 0; first < len; first = MAX(next, first + 1)) {
        struct need tree = { ancestor_at(f->arena, needs->items[first].path, depth), true, actions, NULL, 0 };
        size_t count = 0;
        for (next = first; tree.path && next < len && path_within(needs->items[next].path, tree.path);
             next++) {
            const struct need *need = &needs->items[next];
            if ((need->actions | ACTION_READ) != actions)
                continue;
            count += eagerly || depth_of(need->path) == depth + 1;
            tree.files += MAX(need->files, 1);
        }
        if (count < (eagerly ? 2 : MANY_SIBLINGS) || !may_fold_into(f, &tree))
            continue;
        tree.why = arena_printf(f->arena, "%zu paths %s here", tree.files,
                                actions == ACTION_READ ? "read" : "written");
        VEC_PUSH(f->arena, needs, tree);
    }
    tidy(needs);
}

static void fold(const struct folding *f, need_vec *needs, bool eagerly) {
    size_t deepest = 0;
    VEC_FOR (need, needs)
        deepest = MAX(deepest, depth_of(need->path));
    for (size_t depth = deepest; depth > 0 && (!eagerly || needs->len > MANY_RULES); depth--) {
        fold_level(f, needs, depth, READ_WRITE, eagerly);
        fold_level(f, needs, depth, ACTION_READ, eagerly);
    }
}

/* Do other rules grant this need already? A rule for a link grants the link's target, and a rule to spawn a
 * file also shows that file. */
static bool is_implied(const struct folding *f, const need_vec *needs, const char *const *reals,
                       const struct need *need) {
    const struct observed_file *file = observations_find_file(f->observations, need->path);
    if (file && file->uses & USE_BIT(USE_EXECUTE) && need->actions == ACTION_READ &&
        !text_equal(need->path, f->observations->command))
        return true;
    for (size_t i = 0; i < needs->len; i++)
        if (reals[i] && path_within(need->path, reals[i]) && !(need->actions & ~needs->items[i].actions))
            return !severity_reaches_secrets(need->path, need->tree, &f->anchors);
    return false;
}

void trees_fold(struct folding *f) {
    need_vec needs = { 0 };
    VEC_FOR (file, &f->observations->files)
        collect(f, &needs, file);
    require_cwd(f, &needs);
    tidy(&needs);
    fold(f, &needs, false);
    fold(f, &needs, true);
    const char **reals = (const char **)arena_alloc(f->arena, needs.len + 1, sizeof *reals);
    for (size_t i = 0; i < needs.len; i++) {
        const struct host_object object = host_find(f->arena, needs.items[i].path);
        reals[i] = object.links.len ? object.real : NULL;
    }
    VEC_FOR (need, &needs) {
        struct rule rule = rule_of(f, need);
        rule.optional = access(need->path, F_OK) < 0;
        if (!is_implied(f, &needs, reals, need))
            fold_allow(f, rule, need->why);
    }
}
