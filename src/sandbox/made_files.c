/* Creates the folders, links and files of the view in the sandbox's tmpfs. The supervisor does this, before
 * any program exists, through a descriptor that init sends it. So no secret passes through init, and init can
 * copy the host's mounts meanwhile. */
#include "sandbox/init.h"

#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"

struct hidden_path made_files_hidden_text(unsigned number) {
    struct hidden_path path;
    (void)snprintf(path.text, sizeof path.text, "proc/text-%u", number);
    return path;
}

int made_files_point(int root, const char *path, bool folder, mode_t mode) {
    return folder ? mkdirat(root, path, mode) : mknodat(root, path, S_IFREG | (mode & 0666), 0);
}

static int write_text(int root, const char *path, const struct node *node, const struct handover *handover) {
    struct err in_errno;
    AUTO_FD int fd = fd_open(root, path, O_WRONLY | O_CREAT | O_EXCL, 0644, 0);
    if (fd < 0)
        return -1;
    VEC_FOR (content, &handover->contents)
        if (content->file == node)
            return fd_write_all(fd, content->bytes, content->size, &in_errno);
    return fd_write_all(fd, node->text, node->size, &in_errno);
}

static int create(int root, const struct node *node, const struct handover *handover) {
    const char *path = node->path + 1;
    switch (node->kind) {
    case NODE_LINK:
        return symlinkat(node->text, root, path);
    case NODE_TEXT:
        return write_text(root, path, node, handover);
    case NODE_SOCKET:
        return mknodat(root, path, S_IFSOCK | 0666, 0);
    case NODE_LISTENER:
        return 0; /* init makes it by binding the socket */
    case NODE_FIFO:
        return mknodat(root, path, S_IFIFO | 0200, 0);
    case NODE_SCRATCH:
        return mkdirat(root, path, 01777);
    default:
        return made_files_point(root, path, node->type == S_IFDIR, node->kind == NODE_COVER ? 0 : 0755);
    }
}

/* Returns the node that could not be created, with errno set, or NULL. */
static const struct node *create_all(int root, const struct view *view, const struct handover *handover) {
    unsigned hidden = 0;
    for (const struct node *node = view->root; node; node = node_after(node))
        if (node_is_made(node) && create(root, node, handover) < 0)
            return node;
    for (const struct node *node = view->root; node; node = node_after(node))
        if (node->kind == NODE_TEXT && !node_is_made(node) && node->overlaid &&
            write_text(root, made_files_hidden_text(hidden++).text, node, handover) < 0)
            return node;
    return NULL;
}

int made_files_create(int root, const struct view *view, const struct handover *handover, struct err *e) {
    mode_t callers_mask = umask(0);
    const struct node *failed = create_all(root, view, handover);
    umask(callers_mask);
    return failed ? err_sys(e, "cannot create '%s' in the sandbox", failed->path) : 0;
}
