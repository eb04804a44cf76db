/* `share offer`: a program passes on part of what it holds. */

#include <errno.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "grants/sharing.h"
#include "monitor/portal/portal.h"
#include "paths/reach.h"

/* What the program holds at `guest`. A link in it is not followed, here or when it is mounted. */
static int find_source(const struct grants *grants, struct arena *a, const char *guest, bool to_write,
                       struct holding *out, struct err *e) {
    const char *rest = NULL;
    struct stat outside;
    AUTO_FD int seen =
        fd_open(grants->sandbox->root, guest, O_PATH, 0, RESOLVE_IN_ROOT | RESOLVE_NO_SYMLINKS);
    if (seen < 0)
        return errno == ELOOP ? err_set(e, "'%s' leads through a link", guest)
                              : err_sys(e, "cannot open '%s'", guest);
    for (const struct holding *holding = grants->holdings; holding; holding = holding->next) {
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
    const struct node *node = view_nearest(&grants->plan->paths.view, guest, &rest);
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
    if (!reach_holds(a, &grants->plan->paths, all))
        return err_code(e, EACCES, "'%s' cannot be offered: the program does not hold all that is in it",
                        guest);
    return 0;
}

static int derive(const struct grants *grants, struct arena *a, const char *guest, struct share *share,
                  struct err *e) {
    struct holding source = { 0 };
    struct stat st;
    if (*guest != '/')
        return err_set(e, "the path must be absolute");
    if (find_source(grants, a, path_resolve(a, "/", guest), share->is_writable, &source, e) < 0)
        return -1;
    if (share->is_writable && !source.is_writable)
        return err_code(e, EACCES, "'%s' can be offered only to a reader", guest);
    AUTO_FD int object =
        grants_check(grants, source.host, (share->is_writable ? CHECK_WRITE : 0) | CHECK_OFFERED, &st, e);
    if (object < 0) { /* the program is not told where it is on the host */
        events_note(grants->events, e);
        return err_code(e, EACCES, "'%s' cannot be offered", guest);
    }
    share->path = source.host;
    share->inode = st.st_ino;
    share->parent = source.share ? source.share->id : NULL;
    return 0;
}

int offers_serve_offer(struct exchange *x, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    struct request *r = x->request;
    struct share share = { .expires_s = r->offer.seconds ? share_expiry(r->offer.seconds * 1000ULL) : 0 };
    struct name with;
    if (name_parse(REQUEST_TEXT(r->offer.with), &with, e) < 0)
        return -1;
    if (!monitor_allows(x->monitor, SCHEME_SHARE, ACTION_OFFER, with.text))
        return err_code(e, EACCES, "denied share offer %s", with.text);
    if (share_parse_terms(REQUEST_TEXT(r->offer.label), REQUEST_TEXT(r->offer.role), &share, e) < 0 ||
        derive(x->monitor->grants, &a, REQUEST_TEXT(r->offer.path), &share, e) < 0 ||
        sharing_offer(x->monitor->grants, &a, &with, &share, e) < 0)
        return -1;
    (void)snprintf(x->reply.text, sizeof x->reply.text, "%s", share.id);
    return 0;
}

int offers_serve_revoke(struct exchange *x, struct err *e) {
    return sharing_revoke_own(x->monitor->grants, REQUEST_TEXT(x->request->word), e);
}
