/* The store's side of the shares that a running capsule offers. */
#include <errno.h>
#include <unistd.h>

#include "base/text.h"
#include "grants/handout.h"
#include "grants/sharing.h"

enum { MAX_OFFERS = 1000 };

int sharing_offer(struct grants *grants, struct arena *a, const struct name *with, struct share *share,
                  struct err *e) {
    share->offerer_id = owner_id(a, &grants->owner);
    share->offerer = grants->plan->manifest->name.text;
    if (!share->parent && share_tie_to_self(share, e) < 0)
        return -1;
    if (!grants->has_store)
        return err_set(e, "a run with --user cannot offer shares");
    if (grants->offers++ >= MAX_OFFERS) /* each leaves receipts for good */
        return err_set(e, "a run may make at most %d offers", MAX_OFFERS);
    if (handout_address(a, with, share, e) == 0 && handout_grant(a, share, e) == 0)
        return 0;
    events_note(grants->events, e);
    return err_set(e, "%s cannot be given the share '%s'", with->text, share->label.text);
}

/* Without the store's lock, which a program must not be able to take at will. */
static bool is_own(struct arena *a, const char *id, const char *offerer_id) {
    share_vec shares = { 0 };
    struct err e;
    if (shares_list(a, NULL, &shares, &e) == 0)
        VEC_FOR (share, &shares)
            if (share->offerer_id && text_equal(share->offerer_id, offerer_id) && text_equal(share->id, id))
                return true;
    return false;
}

int sharing_revoke_own(const struct grants *grants, const char *id, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    if (grants->has_store && is_own(&a, id, owner_id(&a, &grants->owner)) && handout_revoke(&a, id, e) == 0)
        return 0;
    return err_set(e, "this capsule has offered no such share");
}

void sharing_withdraw_offers(struct grants *grants) {
    AUTO_ARENA struct arena a = { 0 };
    share_vec shares = { 0 };
    struct err e;
    if (grants->offers == 0 || shares_list(&a, NULL, &shares, &e) < 0)
        return;
    VEC_FOR (share, &shares)
        if (share->source.pid == getpid() && !share->parent && handout_revoke(&a, share->id, &e) < 0 &&
            e.code != ENOENT)
            err_print(&e);
}
