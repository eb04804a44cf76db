/* What a running capsule is given after its sandbox is built: AppData under a quota, shares, files that the
 * user picks, and capsules that it spawns. The input here is the user's and the store's. What the program
 * asks for comes only through the monitor, which has checked it. */
#pragma once

#include "base/varlink.h"
#include "grants/areas.h"
#include "record/events.h"
#include "sandbox/sandbox.h"
#include "store/shares.h"

#define GRANTS_FAILED "org.ambit.Failed"

/* Something of the host's that the program has, and the plan's view does not show. */
struct holding {
    const char *guest, *host; /* `host` is a real path */
    ino_t inode;              /* that was there then */
    bool is_writable;
    bool is_inert;             /* nothing in it may be executed */
    const struct share *share; /* if it is one */
    struct membrane *membrane; /* if one serves it */
    struct holding *next;
    struct arena arena;
};

/* Of a capsule that another has spawned. */
struct parent {
    int link; /* for the program, until it has asked for it */
    unsigned depth;
};

struct grants {
    struct parent *parent; /* or NULL */
    struct arena arena;
    struct owner owner;
    bool has_store; /* false once the supervisor has become another user */
    int listener;   /* for the operator's commands, until it is served; or -1 */
    struct areas areas;
    VEC(int) leases; /* of the shares that were there at the start, until they are mounted */

    /* Set once the sandbox is built. */
    const struct plan *plan;
    const struct sandbox *sandbox;
    struct loop *loop;
    struct events *events;

    struct varlink_server operators; /* for the operator's commands, which store/running.h leads here */
    struct holding *holdings;
    struct child *children;
    size_t offers; /* made by this run */

    struct powerbox *powerbox; /* NULL until the first request */
    size_t picks;
};

#define GRANTS_NONE                                                                                          \
    { .listener = -1, .areas = AREAS_NONE }

/* Copies the paths. */
NEVER_NULL struct holding *grants_hold(struct grants *grants, const char *guest, const char *host,
                                       bool is_writable);
void grants_release(struct grants *grants, struct holding *holding); /* ends its membrane, and unmounts it */

enum { CHECK_WRITE = 1, CHECK_OFFERED = 2 /* by a capsule that holds it, so it may be in its AppData */ };

/* Opens the real path `host` as O_PATH, following no link. Refuses what is neither a file nor a folder, and
 * what a deny of the plan's, or Ambit's own state, has any part in. */
MUST_USE int grants_check(const struct grants *grants, const char *host, unsigned flags, struct stat *st,
                          struct err *e);
