/* AppData's quota. Everything costs one block, and its length in blocks. A hole is paid for like data, since
 * a write through a memory map cannot be refused. Without a tally, nothing here has any effect. */
#pragma once

#include "helpers/membrane/nodes.h"

MUST_USE int quota_init(int tally, struct err *e); /* takes `tally` */

/* Is this AppData that no other run is using? Then nothing changes behind the kernel's back. */
bool quota_is_private(void);
void quota_show(struct statvfs *st);

/* One operation on the tree. The tally is locked from the first call until change_done(), which charges it
 * with the change in cost of the watched files. Their descriptors must stay open until then. */
struct change {
    bool has_begun;
    size_t count;
    struct watched {
        int fd;
        struct stat before;
        uint64_t paid;
    } files[3];
};

void change_done(struct change *change); /* preserves errno */
#define AUTO_CHANGE CLEANUP(change_done)

MUST_USE int change_watch(struct change *change, int fd);

/* These are about the file that was watched first, and fail with EDQUOT. */
MUST_USE int change_allow_length(const struct change *change, uint64_t length);
MUST_USE int change_allow_name(const struct change *change); /* one more in that folder */
MUST_USE int change_allow_file(const struct change *change, mode_t type);

void change_add_file(const struct stat *st); /* one that it has made */

/* From a file's first open until its last close, its room stays taken, whichever run deletes it. */
MUST_USE int quota_hold(struct node *node);
void quota_let_go(struct node *node);
