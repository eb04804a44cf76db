/* A change to the store that happens whole or not at all. All that is new is first made in CHANGE_FOLDER, and
 * all that goes is moved there, so the change itself is a list of renames. One rename, called the switch, is
 * the one that makes the change visible to readers. After a crash before the switch, recovery undoes the
 * earlier renames. After a crash that follows the switch, it makes the rest. */
#pragma once

#include "store/store.h"

#define CHANGE_FOLDER "change"

/* Paths are from the home, and borrowed. */
struct move {
    const char *from, *to;
};

struct change {
    const struct store *store;
    VEC(struct move) moves;
    size_t switch_index;
    uint64_t exchanged_inode; /* unless 0, the switch swaps two names, and `to` ends up with this inode */
};

MUST_USE int change_begin(const struct store *store, struct change *out, struct err *e);

/* Discards a change that was not committed. Accepts a zeroed one. */
void change_done(struct change *change);
#define AUTO_CHANGE CLEANUP(change_done)

/* Makes a file in CHANGE_FOLDER, and waits until it is on the disk. NULL `bytes` make it empty. */
MUST_USE int change_write(const struct change *change, const char *path, const char *bytes, size_t len,
                          struct err *e);

/* These add to the list. Every `from` must exist. A move before the switch must replace nothing.
 * If none is named as the switch, the first is. */
void change_move(struct change *change, const char *from, const char *to);
void change_switch(struct change *change, const char *from, const char *to);
void change_exchange(struct change *change, const char *from, const char *to, uint64_t inode_of_from);

/* Fails only if the switch was not made. What goes wrong later is left for the next holder of the lock. */
MUST_USE int change_commit(struct change *change, struct err *e);

MUST_USE int change_recover(const struct store *store, struct err *e);
