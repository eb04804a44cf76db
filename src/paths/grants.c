/* Shows the runtime, what file, device and sys rules grant, the payload and AppData. */
#include "paths/builder.h"

#include <errno.h>

#include "base/path.h"
#include "base/text.h"
#include "policy/ambient.h"

static void add_row(struct builder *b, const struct resolved_rule *grant, const struct node *node) {
    builder_add_row(b, (struct path_row){ node ? ROW_SHOWN : ROW_UNSHOWN, grant->rule, grant->object.real,
                                          node ? node->path : NULL, grant->actions,
                                          .is_tree = grant->rule->path.tree || grant->rule->word });
}

static int check_shape(struct builder *b, const struct resolved_rule *grant) {
    bool is_folder = S_ISDIR(grant->object.st.st_mode);
    if (is_folder == grant->rule->path.tree)
        return 0;
    err_fill(b->e, is_folder ? EISDIR : ENOTDIR, "%s: '%s' is %s folder", grant->wanted_by, grant->path,
             is_folder ? "a" : "not a");
    return err_hint(b->e, is_folder ? "end the path with /** to grant all that is in it" : "drop the /**");
}

/* Links can take a rule anywhere, so the real path is checked. Only a device rule may reach /dev, and only a
 * sys rule /sys. No rule may reach /proc or Ambit's own state. */
static int check_reserved_trees(struct builder *b, const struct resolved_rule *grant) {
    const char *real = grant->object.real;
    INDEX_FOR_ABOVE (entry, &b->denies_real, real)
        if (!((const struct resolved_rule *)entry->item)->rule)
            return err_code(b->e, EPERM, "%s leads into Ambit's own state, which no rule reaches",
                            grant->wanted_by);
    if (path_within(real, "/proc"))
        return err_code(b->e, EPERM, "%s leads into the host's /proc, which no rule grants",
                        grant->wanted_by);
    if (table_scheme_of(real) == grant->rule->scheme)
        return 0;
    err_fill(b->e, EPERM, "%s leads to '%s'", grant->wanted_by, real);
    return err_hint(b->e, "grant that path with a '%s' rule", scheme_name(table_scheme_of(real)));
}

static void collect_rule(struct builder *b, const struct rule *rule, resolved_rule_vec *unshown) {
    struct resolved_rule grant;
    if (builder_failed(b, builder_resolve(b, rule, &grant)))
        return;
    if (rule->at.text)
        INDEX_ADD(b->arena, &b->moves, rule->at.text,
                  memcpy(ARENA_NEW(b->arena, struct resolved_rule), &grant, sizeof grant));
    /* A deny may name the grant as it is written, as the host has it, or as the program would see it. */
    denies_cancel(b, &b->denies_written, grant.path, &grant);
    denies_cancel(b, &b->denies_real, grant.object.real, &grant);
    if (rule->at.text)
        denies_cancel(b, &b->denies_written, rule->at.text, &grant);
    if (!grant.actions || (!grant.object.missing && builder_failed(b, check_reserved_trees(b, &grant))))
        return;
    bool has_failed =
        builder_failed(b, grant.object.missing ? builder_miss(b, &grant) : check_shape(b, &grant));
    resolved_rule_vec *list = has_failed || grant.object.missing ? unshown : &b->table->grants;
    VEC_PUSH(b->arena, list, grant);
}

static void collect_runtime(struct builder *b, const struct rule *rule) {
    string_vec paths = ambient_runtime_paths(b->arena);
    string_vec names = { 0 };
    builder_failed(b, b->resolver->list(b->resolver, b->arena, "/etc", &names, b->e));
    VEC_FOR (name, &names)
        if (ambient_is_versioned(*name))
            VEC_PUSH(b->arena, &paths, path_join(b->arena, "/etc", *name));
    VEC_FOR (path, &paths) {
        const struct host_object part = b->resolver->find(b->resolver, b->arena, *path);
        if (!part.missing)
            VEC_PUSH(b->arena, &b->table->grants,
                     (struct resolved_rule){ rule, *path, "the runtime", part, ACTION_READ });
    }
}

/* Grants without at= come before those with it, and a folder comes before its contents. Reading comes before
 * writing, so that a path with both kinds of rule is not mistaken for a write-only one. */
static int by_position(const void *left, const void *right) {
    const struct resolved_rule *a = left;
    const struct resolved_rule *b = right;
    const char *a_at = a->rule->at.text;
    const char *b_at = b->rule->at.text;
    if (!a_at != !b_at)
        return a_at ? 1 : -1;
    int order = a_at ? strcmp(a_at, b_at) : strcmp(a->object.real, b->object.real);
    return order ? order : (int)(b->actions & ACTION_READ) - (int)(a->actions & ACTION_READ);
}

void grants_collect(struct builder *b) {
    const struct authority *authority = &b->request->authority;
    const struct rule runtime = { .scheme = SCHEME_SYSTEM, .actions = ACTION_USE, .word = "runtime" };
    const struct decision decision = authority_decide(authority, &runtime);
    resolved_rule_vec *grants = &b->table->grants;
    resolved_rule_vec unshown = { 0 };
    b->table->has_runtime = decision.allowed;
    if (decision.allowed)
        collect_runtime(b, decision.rule);
    VEC_FOR (rule, &authority->allow)
        if (rule->scheme == SCHEME_FILE || rule->scheme == SCHEME_DEVICE || rule->scheme == SCHEME_SYS)
            collect_rule(b, rule, &unshown);
    if (grants->len > 1)
        qsort(grants->items, grants->len, sizeof *grants->items, by_position);
    VEC_FOR (grant, grants)
        INDEX_ADD(b->arena, &b->grants_real, grant->object.real, grant);
    index_sort(&b->grants_real);
    index_sort(&b->moves);

    VEC_FOR (grant, &unshown) /* the links of a rule that shows nothing do not stop the run */
        if (links_check(b, grant, b->later_errors) == 0)
            add_row(b, grant, NULL);
}

static void show_grant(struct builder *b, const struct resolved_rule *grant) {
    const char *place = grant->rule->at.text ? grant->rule->at.text : grant->object.real;
    unsigned access = grant->actions | (grant->rule->scheme == SCHEME_DEVICE ? ACCESS_DEVICE : 0);
    if (builder_failed(b, links_admit(b, grant)))
        return;
    const struct node *node =
        view_show(b->view, place, node_of(&grant->object, access, grant->wanted_by), b->e);
    builder_failed(b, node ? 0 : -1);
    add_row(b, grant, node);
}

static int show_payload(struct builder *b) {
    const struct path_setting *setting = &b->request->setting;
    const struct host_object tree = b->resolver->find(b->resolver, b->arena, setting->payload);
    if (tree.missing)
        return err_code(b->e, tree.missing, "cannot reach '%s': %s", tree.real, strerror(tree.missing));
    struct node what = node_of(&tree, ACCESS_READ, "the payload");
    what.is_own = setting->payload_is_verified;
    return view_show(b->view, b->request->root, what, b->e) ? 0 : -1;
}

/* An AppData area with a quota gets an empty mount point, on which a membrane is mounted later. An area's
 * folder can be missing only if the table is made for a report. Its node then has no inode, so no sandbox
 * could be built from the table. */
static int show_area(struct builder *b, struct data_area area) {
    const struct host_object object = b->resolver->find(b->resolver, b->arena, area.host);
    struct node what = node_of(&object, ACCESS_READ | ACCESS_WRITE,
                               arena_printf(b->arena, "\"%s\"", rule_text(b->arena, area.rule)));
    what.kind = area.has_quota ? NODE_MOUNT : NODE_HOST;
    what.host = area.has_quota ? NULL : area.host;
    what.type = S_IFDIR;
    what.is_own = what.is_appdata = true;
    area.node = view_put(b->view, area.rule->path.text, &what, b->e);
    if (!area.node) {
        err_fill_context(b->e, "cannot make room for %s", what.wanted_by);
        return err_hint(b->e, "give it a place that no other rule uses, outside any writable grant");
    }
    VEC_PUSH(b->arena, &b->table->areas, area);
    builder_add_row(b, (struct path_row){ ROW_SHOWN, area.rule, node_object(b->arena, area.node, ""),
                                          area.node->path, area.rule->actions, .is_tree = true });
    return 0;
}

void grants_show(struct builder *b) {
    VEC_FOR (grant, &b->table->grants)
        if (!grant->rule->at.text)
            show_grant(b, grant);
    VEC_FOR (grant, &b->table->grants)
        if (!grant->rule->at.text)
            view_offer_links(b->view, &grant->object);
    if (b->request->setting.payload && b->request->root)
        builder_failed(b, show_payload(b));
    VEC_FOR (grant, &b->table->grants)
        if (grant->rule->at.text)
            show_grant(b, grant);
    VEC_FOR (area, &b->request->areas)
        builder_failed(b, show_area(b, *area));
}

/* Landlock attaches the right to read to an object, not to a path. So the right also holds in every
 * write-only place that shows the object, and the view must say so.
 *
 * Returns whether this node gives its object that right. It does if it is mounted readable at the top of the
 * view, or within a write-only place. It also does if a write-only tree holds the object, because the program
 * could move that tree's files into the object and read them there. */
static bool lends_reading(struct builder *b, const struct node *node) {
    const struct node *folder = node->parent;
    if (node->kind != NODE_HOST || !(node->access & ACCESS_READ) || node->is_own ||
        (folder->kind == NODE_HOST && (folder->access & ACCESS_READ) && node_continues(node)))
        return false;
    if (!folder->parent || path_within(node->path, VIEW_WRITE_ONLY))
        return true;
    INDEX_FOR_ABOVE (entry, &b->places, node->host)
        if (!(((const struct node *)entry->item)->access & ACCESS_READ) &&
            !text_equal(entry->path, node->host))
            return true;
    return false;
}

void grants_spread_reading(struct builder *b) {
    string_vec readable = { 0 };
    if (b->view->write_only_count == 0)
        return;
    for (const struct node *node = b->view->root->children; node && view_spend(b->view, 1);
         node = node_after(node))
        if (lends_reading(b, node))
            VEC_PUSH(b->arena, &readable, node->host);
    VEC_FOR (object, &readable) {
        INDEX_FOR_ABOVE (entry, &b->places, *object) {
            struct node *place = entry->item;
            struct node *same = place->access & ACCESS_READ
                                    ? NULL
                                    : view_beneath(b->view, place, path_within(*object, entry->path));
            if (same)
                view_widen(b->view, same, ACCESS_READ);
        }
    }
}
