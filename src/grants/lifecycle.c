#include "grants/lifecycle.h"

#include "base/fd.h"
#include "grants/powerbox.h"
#include "grants/sharing.h"
#include "grants/spawner.h"
#include "store/running.h"

enum { MAX_MESSAGE_BYTES = 64 * 1024 };

int grants_open(struct grants *grants, const struct owner *owner, const struct manifest *manifest,
                struct err *e) {
    grants->owner = *owner;
    if (owner_is_general(owner) && !authority_mentions(&manifest->authority, SCHEME_POWERBOX))
        return 0;
    /* In this order, a share that is made meanwhile comes one way or the other. */
    grants->listener = running_announce(&manifest->name, e);
    if (grants->listener < 0 && authority_mentions(&manifest->authority, SCHEME_POWERBOX))
        return -1;
    return owner_is_general(owner) ? 0 : sharing_collect(grants, e);
}

int grants_mount(struct grants *grants, struct err *e) {
    sharing_mount(grants);
    return areas_mount(grants, e);
}

int grants_start(struct grants *grants, struct err *e) {
    static const struct varlink_interface *const interfaces[] = { &sharing_interface, &requests_interface,
                                                                  NULL };
    if (grants->parent)
        spawner_notify(SPAWNER_CONTROL, json_object());
    if (grants->listener < 0)
        return 0;
    grants->operators = (struct varlink_server){ .loop = grants->loop,
                                                 .interfaces = interfaces,
                                                 .context = grants,
                                                 .max_message_bytes = MAX_MESSAGE_BYTES };
    return varlink_server_start(&grants->operators, fd_move(&grants->listener), e);
}

void grants_stop(struct grants *grants) {
    powerbox_stop(grants);
    spawner_stop(grants);
    varlink_server_done(&grants->operators);
    grants->sandbox = NULL; /* its mounts go with it */
    while (grants->holdings)
        grants_release(grants, grants->holdings);
    sharing_withdraw_offers(grants);
}

void grants_done(struct grants *grants) {
    fd_drop(&grants->listener);
    VEC_FOR (lease, &grants->leases)
        fd_drop(lease);
    grants->leases.len = 0;
    areas_done(&grants->areas);
    arena_done(&grants->arena);
}
