#include "grants/handout.h"

#include <errno.h>

#include "base/fd.h"
#include "base/text.h"
#include "grants/membrane.h"
#include "grants/sharing.h"
#include "store/installed.h"
#include "store/running.h"

static int address_running(struct arena *a, const struct name *name, struct share *share, struct err *e) {
    const string_vec doors = running_list(a, name);
    VEC_FOR (door, &doors) {
        AUTO_JSON json_t *who = running_ask(*door, SHARING_INTERFACE ".Identify", NULL, NULL, e);
        const char *id = json_string_value(json_object_get(who, "id"));
        const char *text = json_string_value(json_object_get(who, "text"));
        if (!id || !text || text_equal(id, owner_id(a, &(struct owner){ 0 })))
            continue;
        if (share->owner_id && !text_equal(share->owner_id, id)) {
            err_fill(e, 0, "several different capsules are running as '%s'", name->text);
            return err_hint(e, "give the path of the capsule file or folder that is meant");
        }
        share->owner_id = arena_strdup(a, id);
        share->with_text = arena_strdup(a, text);
    }
    if (share->owner_id)
        return 0;
    err_fill(e, ENOENT, "no capsule is installed or running as '%s'", name->text);
    return err_hint(e, "install it first, or give the path of its capsule file or folder");
}

int handout_address(struct arena *a, const struct name *name, struct share *share, struct err *e) {
    AUTO_INSTALLED struct installed installed = INSTALLED_NONE;
    int found = installed_open(a, name, NULL, &installed, e);
    share->with = *name;
    if (found <= 0)
        return found < 0 ? -1 : address_running(a, name, share, e);
    const struct owner owner = { .capsule = name->text,
                                 .author = { pkgar_is_signed(&installed.header), installed.header.signer } };
    share->owner_id = owner_id(a, &owner);
    share->with_text = owner_text(a, &owner);
    return 0;
}

static int show(struct arena *a, const struct share *share, struct err *e) {
    const string_vec doors = running_list(a, &share->with);
    VEC_FOR (door, &doors) {
        CLEANUP(varlink_fds_done) struct varlink_fds lease = { { share_open(a, share) }, 1 };
        AUTO_JSON json_t *reply = lease.items[0] < 0
                                      ? json_null()
                                      : running_ask(*door, SHARING_INTERFACE ".Attach", NULL, &lease, e);
        if (!reply && e->code == ETIMEDOUT)
            err_say("a run of %s does not answer; it gets the share when it goes on", share->with.text);
        else if (!reply && e->code == 0) /* otherwise it has ended */
            return -1;
    }
    return 0;
}

int handout_grant(struct arena *a, struct share *share, struct err *e) {
    struct err also;
    if (membrane_check_host(e) < 0 || shares_add(a, share, e) < 0)
        return -1;
    if (show(a, share, e) == 0)
        return 0;
    if (handout_revoke(a, share->id, &also) < 0)
        err_print(&also);
    return err_wrap(e, "%s", share->with.text);
}

int handout_revoke(struct arena *a, const char *id, struct err *e) {
    share_vec ended = { 0 };
    if (shares_revoke(a, id, &ended, e) < 0)
        return -1;
    VEC_FOR (share, &ended) {
        const string_vec doors = running_list(a, &share->with);
        VEC_FOR (door, &doors)
            running_nudge(*door, SHARING_INTERFACE ".Refresh");
    }
    return 0;
}
