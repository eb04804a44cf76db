#include "paths/view_pack.h"

#include "base/path.h"

/* Each node is followed by its children, and then by its next sibling. Its packed pointers say which of those
 * there are. */
void view_pack(struct buf *out, const struct view *view) {
    for (const struct node *node = view->root; node; node = node_after(node)) {
        PACK(out, *node);
        pack_text(out, node->path);
        pack_text(out, node->host);
        pack_text(out, node->wanted_by);
        if (node->kind == NODE_TEXT)
            pack_bytes(out, node->text, node->size);
        else
            pack_text(out, node->text);
    }
}

static struct node *unpack_node(struct arena *a, struct cursor *in, struct node *parent) {
    struct node *node = ARENA_NEW(a, struct node);
    UNPACK(in, *node);
    node->path = unpack_bytes(in);
    node->host = unpack_bytes(in);
    node->wanted_by = unpack_bytes(in);
    node->text = unpack_bytes(in);
    node->name = path_name(node->path);
    node->parent = parent;
    node->index = NULL;
    if (parent)
        node_index(node);
    return node;
}

struct view view_unpack(struct arena *a, struct cursor *in) {
    struct view view = { .arena = a, .root = unpack_node(a, in, NULL) };
    for (struct node *node = view.root; node;) {
        if (node->children) {
            node->children = unpack_node(a, in, node);
            node = node->children;
            continue;
        }
        while (node && !node->next)
            node = node->parent;
        if (node) {
            node->next = unpack_node(a, in, node->parent);
            node = node->next;
        }
    }
    return view;
}
