/* Open files. */
#pragma once

#include "helpers/membrane/nodes.h"

struct handle {
    struct node *node;
    int fd;
    bool is_writable;
    bool shares_index; /* see locks_reserve_wal_index() */
    bool is_lent;      /* to an owner of locks */
};

struct handle *handle_of(const struct fuse_file_info *fi);

/* Opens `node` for fi->flags, and fills `fi`. Takes `fd`, which is that file open already, or -1. */
MUST_USE int handle_open(struct node *node, int fd, struct fuse_file_info *fi);
void handle_close(struct handle *handle);
int handle_host_flags(int flags);

/* `handle` may be NULL. */
MUST_USE int file_resize(struct node *node, const struct handle *handle, off_t length);
