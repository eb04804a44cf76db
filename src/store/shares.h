/* Each share has a record, shares/OWNER.ID.json, where OWNER stands for the recipient. The record is also a
 * lease: the membrane that serves the share holds the record open and locked, and stops once the record is
 * unlinked. So revoking a share means removing the record and waiting for the lock, which needs no help from
 * any supervisor. */
#pragma once

#include <sys/types.h>

#include "store/owner.h"

#define SHARES_FOLDER "shares"

enum { SHARES_MOST_EACH = 64 }; /* for one recipient */

struct share {
    const char *id;
    const char *path; /* real, when it was shared */
    struct name label, with;
    const char *owner_id, *with_text; /* of the recipient */
    bool is_writable;
    int64_t expires_s; /* 0 for never */

    /* These are zero for a share that the operator made, rather than a capsule. */
    const char *offerer, *offerer_id;
    uint64_t inode;
    const char *parent; /* the share that it is part of */
    struct {
        pid_t pid;
        const char *birth;
    } source; /* the supervisor that it ends with */
};

typedef VEC(struct share) share_vec;

MUST_USE int share_parse_terms(const char *label, const char *role, struct share *out, struct err *e);
int64_t share_expiry(uint64_t from_now_ms);
MUST_USE int share_tie_to_self(struct share *share, struct err *e); /* `birth` lasts as long as the process */

json_t *share_json(const struct share *share); /* as stored */
MUST_USE int share_read(struct arena *a, int fd, struct share *out, struct err *e);
NEVER_NULL struct share *share_copy(struct arena *a, const struct share *share);

bool share_is_live(const struct share *share);
int share_open(struct arena *a, const struct share *share); /* its record, or -1 */
int share_open_source(const struct share *share);           /* a pidfd, or -1 if that is gone */

/* Appends those for `recipient`, or all for NULL, live or not. */
MUST_USE int shares_list(struct arena *a, const struct owner *recipient, share_vec *out, struct err *e);

/* These two take the store's lock, and first clear away the shares that have expired or lost their source.
 * shares_add() keeps a share within its parent's path, role and expiry, and sets its id. shares_revoke()
 * returns once nothing serves the share, or any share that was made from it. */
MUST_USE int shares_add(struct arena *a, struct share *share, struct err *e);
MUST_USE int shares_revoke(struct arena *a, const char *id, share_vec *ended, struct err *e);
