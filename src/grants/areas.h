/* Finds the areas of AppData that a manifest's rules mean, and keeps them for a run. */
#pragma once

#include "base/getent.h"
#include "plan/plan.h"
#include "store/appdata.h"

struct areas {
    struct appdata data;
    VEC(struct tally {
        const char *host; /* of an area with a quota */
        int fd;
    }) tallies;
};

#define AREAS_NONE                                                                                           \
    { .data = APPDATA_NONE }

/* Sets request->areas to what a run would get, and creates nothing. A general owner gets none. */
MUST_USE int areas_foresee(struct arena *a, const struct owner *owner, struct plan_request *request,
                           struct err *e);

/* The same for a run as `user`, or NULL for the caller: they exist, and stay until areas_done(). */
MUST_USE int areas_open(struct arena *a, const struct owner *owner, const struct user *user,
                        struct plan_request *request, struct areas *out, struct err *e);
void areas_done(struct areas *areas); /* may be called twice */

/* Mounts those of the plan that have a quota. */
struct grants;
MUST_USE int areas_mount(struct grants *grants, struct err *e);
