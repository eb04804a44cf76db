#include "grants/sharing.h"

#include <errno.h>
#include <time.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "grants/membrane.h"

int sharing_collect(struct grants *grants, struct err *e) {
    share_vec shares = { 0 };
    if (shares_list(&grants->arena, &grants->owner, &shares, e) < 0)
        return -1;
    VEC_FOR (share, &shares) {
        int lease = share_is_live(share) ? share_open(&grants->arena, share) : -1;
        if (lease >= 0)
            VEC_PUSH(&grants->arena, &grants->leases, lease);
    }
    return 0;
}

static void release_ended(struct grants *grants) {
    for (struct holding *holding = grants->holdings, *next = NULL; holding; holding = next) {
        next = holding->next;
        if (holding->share && membrane_has_ended(holding->membrane))
            grants_release(grants, holding);
    }
}

static int serve(struct grants *grants, struct holding *holding, int lease, struct err *e) {
    const struct share *share = holding->share;
    struct stat st;
    AUTO_FD int object =
        grants_check(grants, share->path,
                     (share->is_writable ? CHECK_WRITE : 0) | (share->offerer ? CHECK_OFFERED : 0), &st, e);
    if (object < 0)
        return -1;
    if (share->inode && share->inode != st.st_ino)
        return err_set(e, "what was offered has been replaced");
    AUTO_FD int source = share->source.pid ? share_open_source(share) : -1;
    if (share->source.pid && source < 0)
        return err_set(e, "the run that offered it has ended");
    const struct membrane_order terms = { .has_lease = true,
                                          .has_source = source >= 0,
                                          .expires_s = share->expires_s };
    if (membrane_mount(grants, holding, &st, terms, (int[]){ lease, source }, e) < 0)
        return -1;
    events_grant(grants->events, "share", holding->guest, share->path, share->is_writable);
    return 0;
}

static int attach(struct grants *grants, int lease, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    struct share *share = ARENA_NEW(&a, struct share);
    if (share_read(&a, lease, share, e) < 0)
        return -1;
    if (owner_is_general(&grants->owner) || !text_equal(share->owner_id, owner_id(&a, &grants->owner)))
        return 0;
    const char *guest = path_join(&a, PLAN_SHARED, share->label.text);
    if (!grants->plan->takes_shares)
        return err_set(e, "cannot show '%s': a rule has taken " PLAN_SHARED, guest);
    release_ended(grants);
    for (const struct holding *other = grants->holdings; other; other = other->next)
        if (other->share && text_equal(other->guest, guest))
            return text_equal(other->share->id, share->id) ? 0 : err_set(e, "'%s' is still in use", guest);
    struct holding *holding = grants_hold(grants, guest, share->path, share->is_writable);
    holding->share = share_copy(&holding->arena, share);
    if (serve(grants, holding, lease, e) == 0)
        return 0;
    grants_release(grants, holding);
    return err_wrap(e, "cannot show '%s'", guest);
}

void sharing_mount(struct grants *grants) {
    struct err e;
    VEC_FOR (lease, &grants->leases) {
        if (attach(grants, *lease, &e) < 0)
            events_note(grants->events, &e);
        fd_drop(lease);
    }
}

static void on_identify(struct varlink_call *call, void *context) {
    const struct grants *grants = context;
    AUTO_ARENA struct arena a = { 0 };
    varlink_reply(call,
                  json_pack("{ss so}", "id", owner_id(&a, &grants->owner), "text",
                            json_text(owner_text(&a, &grants->owner))),
                  NULL);
}

static void on_attach(struct varlink_call *call, void *context) {
    struct err e;
    if (call->fds.len != 1)
        varlink_refuse_parameter(call, "the record's descriptor");
    else if (attach(context, call->fds.items[0], &e) < 0)
        varlink_fail(call, GRANTS_FAILED, &e);
    else
        varlink_reply(call, NULL, NULL);
}

static void on_refresh(struct varlink_call *call, void *context) {
    release_ended(context);
    varlink_reply(call, NULL, NULL);
}

const struct varlink_interface sharing_interface = {
    SHARING_INTERFACE,
    "# For the ambit program of the same version.\n"
    "interface " SHARING_INTERFACE "\n\n"
    "method Identify() -> (id: string, text: string)\n"
    "# With a share's record, as a descriptor. One for another owner is passed over.\n"
    "method Attach() -> ()\n"
    "# Takes away the names of shares that have ended.\n"
    "method Refresh() -> ()\n",
    (const struct varlink_method[]){
        { "Identify", on_identify }, { "Attach", on_attach }, { "Refresh", on_refresh }, { 0 } },
};
