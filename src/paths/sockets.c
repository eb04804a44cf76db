/* Resolves the unix rules, and gives their sockets a place in the view. The broker decides by the rows that
 * are added here. */
#include "paths/builder.h"

#include <errno.h>

#include "base/path.h"

/* A server removes and chmods its socket, so the folder that stands for the host's must not be read-only. */
static int show_listener(struct builder *b, const struct resolved_rule *grant) {
    struct resolved_rule folder = *grant;
    if (!grant->rule->path.tree)
        folder.object = b->resolver->find(b->resolver, b->arena, path_parent(b->arena, grant->object.real));
    if (folder.object.missing)
        return builder_miss(b, &folder);
    view_offer(b->view, folder.object.real, &(struct node){ .kind = NODE_FOLDER, .type = S_IFDIR });
    struct node *node = view_find(b->view, folder.object.real);
    if (node && node->kind == NODE_FOLDER && node->parent) {
        node->kind = NODE_SCRATCH;
        node->access = ACCESS_READ;
    }
    return 0;
}

static int show_peer(struct builder *b, const struct resolved_rule *grant) {
    bool tree = grant->rule->path.tree;
    if (grant->object.missing)
        return builder_miss(b, grant);
    if ((grant->object.st.st_mode & S_IFMT) != (tree ? S_IFDIR : S_IFSOCK))
        return err_code(b->e, ENOTSOCK, "%s: '%s' is not a %s", grant->wanted_by, grant->path,
                        tree ? "folder" : "socket");
    view_offer(b->view, grant->object.real,
               &(struct node){ .kind = tree ? NODE_FOLDER : NODE_SOCKET, .type = tree ? S_IFDIR : S_IFSOCK });
    return 0;
}

void sockets_show(struct builder *b) {
    VEC_FOR (rule, &b->request->authority.allow) {
        struct resolved_rule grant;
        if (rule->scheme != SCHEME_UNIX || builder_failed(b, builder_resolve(b, rule, &grant)))
            continue;
        denies_cancel(b, &b->denies_written, grant.path, &grant);
        if (!grant.actions || builder_failed(b, links_admit(b, &grant)))
            continue;
        builder_add_row(b, (struct path_row){ ROW_UNSHOWN, rule, grant.object.real, NULL, grant.actions,
                                              .is_tree = rule->path.tree });
        builder_failed(b, (rule->actions == ACTION_LISTEN ? show_listener : show_peer)(b, &grant));
        view_offer_links(b->view, &grant.object);
    }
}
