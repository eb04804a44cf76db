/* `share offer`: a program passes on part of what it holds. */
#include "broker/portal/sharing.h"

#include <errno.h>
#include <time.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "broker/portal/handout.h"
#include "paths/reach.h"

#define INTERFACE "org.ambit.share"

enum { MAX_OFFERS = 1000 };

/* What the program holds at `guest`. A link in it is not followed, here or when it is mounted. */
static int find_source(const struct portal *portal, struct arena *a, const char *guest, bool to_write,
                       struct holding *out, struct err *e) {
    const char *rest = NULL;
    struct stat outside;
    AUTO_FD int seen =
        fd_open(portal->sandbox->root, guest, O_PATH, 0, RESOLVE_IN_ROOT | RESOLVE_NO_SYMLINKS);
    if (seen < 0)
        return errno == ELOOP ? err_set(e, "'%s' leads through a link", guest)
                              : err_sys(e, "cannot open '%s'", guest);
    for (const struct holding *holding = portal->holdings; holding; holding = holding->next) {
        if (!(rest = path_within(guest, holding->guest)))
            continue;
        if (holding->membrane &&
            !holding->share) /* the recipient could write past it, or keep deleted files */
            return err_code(e, EACCES, "'%s' is under a quota, so it cannot be offered", guest);
        if (lstat(holding->host, &outside) < 0 || outside.st_ino != holding->inode)
            return err_set(e, "'%s' is no longer what the host has there", guest);
        *out = (struct holding){ .host = path_join(a, holding->host, rest),
                                 .share = holding->share,
                                 .is_writable = holding->is_writable };
        return 0;
    }
    const struct node *node = view_nearest(&portal->plan->paths.view, guest, &rest);
    if (node->kind != NODE_HOST || !(node->access & ACCESS_READ) || (node->access & ACCESS_DEVICE)) {
        err_fill(e, 0, "'%s' is not a file or folder that the program holds whole", guest);
        return err_hint(e, "offer something from a file rule, AppData, the powerbox or " PLAN_SHARED);
    }
    *out = (struct holding){ .host = path_join(a, node->host, rest), .is_writable = node_is_writable(node) };
    struct stat inside;
    if (fstat(seen, &inside) < 0 || lstat(out->host, &outside) < 0 || inside.st_dev != outside.st_dev ||
        inside.st_ino != outside.st_ino)
        return err_set(e, "'%s' is no longer what the host has there", guest);
    unsigned actions = ACTION_READ | (to_write && out->is_writable ? ACTION_WRITE : 0);
    const struct path_use all = { node_object(a, node, rest), NULL, actions, S_ISDIR(inside.st_mode) };
    if (!reach_holds(a, &portal->plan->paths, all))
        return err_code(e, EACCES, "'%s' cannot be offered: the program does not hold all that is in it",
                        guest);
    return 0;
}

static int check_recipient(const struct portal *portal, const char *raw, struct name *out, struct err *e) {
    if (name_parse(raw, out, e) < 0)
        return -1;
    if (portal_allows(portal, SCHEME_SHARE, ACTION_OFFER, out->text))
        return 0;
    return err_code(e, EACCES, "denied share offer %s", out->text);
}

static int derive(const struct portal *portal, struct arena *a, const char *guest, struct share *share,
                  struct err *e) {
    struct holding source = { 0 };
    struct stat st;
    if (*guest != '/')
        return err_set(e, "the path must be absolute");
    if (find_source(portal, a, path_resolve(a, "/", guest), share->is_writable, &source, e) < 0)
        return -1;
    if (share->is_writable && !source.is_writable)
        return err_code(e, EACCES, "'%s' can be offered only to a reader", guest);
    AUTO_FD int object =
        portal_check(portal, source.host, (share->is_writable ? CHECK_WRITE : 0) | CHECK_OFFERED, &st, e);
    if (object < 0) { /* the program is not told where it is on the host */
        events_note(portal->events, e);
        return err_code(e, EACCES, "'%s' cannot be offered", guest);
    }
    share->path = source.host;
    share->inode = st.st_ino;
    share->offerer_id = owner_id(a, &portal->owner);
    share->offerer = portal->plan->manifest->name.text;
    share->parent = source.share ? source.share->id : NULL;
    return source.share ? 0 : share_tie_to_self(share, e);
}

static int offer(struct portal *portal, struct arena *a, json_t *parameters, struct share *share,
                 struct err *e) {
    const char *path = NULL;
    const char *with = NULL;
    const char *label = NULL;
    const char *role = NULL;
    json_t *seconds = NULL;
    struct name name;
    if (json_unpack(parameters, "{ss ss ss ss s?o}", "path", &path, "with", &with, "label", &label, "role",
                    &role, "seconds", &seconds) < 0)
        return err_set(e, "an offer has a path, with, a label and a role");
    if (seconds && !json_is_null(seconds) &&
        (json_integer_value(seconds) <= 0 || json_integer_value(seconds) > INT32_MAX))
        return err_set(e, "seconds must be a positive integer");
    share->expires_s =
        json_is_integer(seconds) ? share_expiry((uint64_t)json_integer_value(seconds) * 1000) : 0;
    if (check_recipient(portal, with, &name, e) < 0 || share_parse_terms(label, role, share, e) < 0 ||
        derive(portal, a, path, share, e) < 0)
        return -1;
    if (!portal->has_store)
        return err_set(e, "a run with --user cannot offer shares");
    if (portal->offers++ >= MAX_OFFERS) /* each leaves receipts for good */
        return err_set(e, "a run may make at most %d offers", MAX_OFFERS);
    if (handout_address(a, &name, share, e) == 0 && handout_grant(a, share, e) == 0)
        return 0;
    events_note(portal->events, e);
    return err_set(e, "%s cannot be given the share '%s'", name.text, share->label.text);
}

static void on_offer(struct varlink_call *call, void *context) {
    AUTO_ARENA struct arena a = { 0 };
    struct share share = { 0 };
    struct err e;
    if (offer(context, &a, call->parameters, &share, &e) < 0)
        varlink_fail(call, e.code == EACCES ? INTERFACE ".Denied" : INTERFACE ".Failed", &e);
    else
        varlink_reply(call, json_pack("{ss}", "id", share.id), NULL);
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

static void on_revoke(struct varlink_call *call, void *context) {
    AUTO_ARENA struct arena a = { 0 };
    const struct portal *portal = context;
    const char *id = json_string_value(json_object_get(call->parameters, "id"));
    struct err e;
    const char *own = owner_id(&a, &portal->owner);
    if (id && portal->has_store && is_own(&a, id, own) && handout_revoke(&a, id, &e) == 0) {
        varlink_reply(call, NULL, NULL);
        return;
    }
    err_fill(&e, 0, "this capsule has offered no such share");
    varlink_fail(call, INTERFACE ".Failed", &e);
}

void offers_withdraw(struct portal *portal) {
    AUTO_ARENA struct arena a = { 0 };
    share_vec shares = { 0 };
    struct err e;
    if (portal->offers == 0 || shares_list(&a, NULL, &shares, &e) < 0)
        return;
    VEC_FOR (share, &shares)
        if (share->source.pid == getpid() && !share->parent && handout_revoke(&a, share->id, &e) < 0 &&
            e.code != ENOENT)
            err_print(&e);
}

const struct varlink_interface offers_interface = {
    INTERFACE,
    "# Passes a file or folder that this capsule holds to another. Needs the rule \"share offer CAPSULE\".\n"
    "interface " INTERFACE "\n\n"
    "# The recipient sees it at /shared/LABEL. It ends with its source: the share that it is part of, or "
    "else this run.\n"
    "method Offer(path: string, with: string, label: string, role: (reader, writer), seconds: ?int) -> (id: "
    "string)\n\n"
    "# It has taken effect when this returns.\n"
    "method Revoke(id: string) -> ()\n\n"
    "error Denied (message: string, hint: string)\n"
    "error Failed (message: string, hint: string)\n",
    (const struct varlink_method[]){ { "Offer", on_offer }, { "Revoke", on_revoke }, { 0 } },
};
