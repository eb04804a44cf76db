#include "broker/portal/portal.h"

#include <errno.h>

#include "base/fd.h"
#include "base/path.h"
#include "broker/portal/areas.h"
#include "broker/portal/capabilities.h"
#include "broker/portal/fetch.h"
#include "broker/portal/membrane.h"
#include "broker/portal/powerbox.h"
#include "broker/portal/sharing.h"
#include "broker/portal/spawner.h"
#include "store/home.h"
#include "store/running.h"

enum { MAX_MESSAGE_BYTES = 64 * 1024 };

int portal_open(struct portal *portal, const struct owner *owner, const struct manifest *manifest,
                struct err *e) {
    portal->owner = *owner;
    if (owner_is_general(owner) && !authority_mentions(&manifest->authority, SCHEME_POWERBOX))
        return 0;
    /* In this order, a share that is made meanwhile comes one way or the other. */
    portal->door = running_announce(&manifest->name, e);
    if (portal->door < 0 && authority_mentions(&manifest->authority, SCHEME_POWERBOX))
        return -1;
    return owner_is_general(owner) ? 0 : sharing_collect(portal, e);
}

void portal_fill(struct portal *portal, struct plan *plan) {
    plan->portal = portal;
    plan->waits_for_mounts |= portal->leases.len > 0;
}

int portal_mount(struct portal *portal, struct err *e) {
    sharing_mount(portal);
    return areas_mount(portal, e);
}

static int serve(struct portal *portal, struct varlink_server *server,
                 const struct varlink_interface *const *interfaces, int listener, struct err *e) {
    *server = (struct varlink_server){ .loop = portal->loop,
                                       .interfaces = interfaces,
                                       .context = portal,
                                       .max_message_bytes = MAX_MESSAGE_BYTES };
    return varlink_server_start(server, listener, e);
}

int portal_start(struct portal *portal, struct err *e) {
    static const struct varlink_interface *const inside[] = { &capabilities_interface, &spawner_interface,
                                                              &offers_interface,       &powerbox_interface,
                                                              &fetch_interface,        NULL };
    static const struct varlink_interface *const outside[] = { &sharing_interface, &requests_interface,
                                                               NULL };
    if (portal->parent && spawner_obey(portal, e) < 0)
        return -1;
    if (portal->door >= 0 && serve(portal, &portal->outside, outside, fd_move(&portal->door), e) < 0)
        return -1;
    return portal->plan->has_portal
               ? serve(portal, &portal->inside, inside, fcntl(portal->sandbox->portal, F_DUPFD_CLOEXEC, 0), e)
               : 0;
}

void portal_stop(struct portal *portal) {
    powerbox_stop(portal);
    spawner_stop(portal);
    varlink_server_done(&portal->inside);
    varlink_server_done(&portal->outside);
    portal->sandbox = NULL; /* its mounts go with it */
    while (portal->holdings)
        portal_release(portal, portal->holdings);
    offers_withdraw(portal);
}

void portal_done(struct portal *portal) {
    fd_drop(&portal->door);
    VEC_FOR (lease, &portal->leases)
        fd_drop(lease);
    portal->leases.len = 0;
    arena_done(&portal->arena);
}

bool portal_allows(const struct portal *portal, enum scheme scheme, enum action action, const char *word) {
    const struct rule request = { .scheme = scheme, .actions = action, .word = word };
    const struct decision decision = authority_decide(&portal->plan->manifest->authority, &request);
    if (!decision.allowed)
        events_deny(portal->events, &(struct refusal){ .request = &request, .deny = decision.rule });
    return decision.allowed;
}

struct holding *portal_hold(struct portal *portal, const char *guest, const char *host, bool is_writable) {
    struct holding *holding = mem_alloc(1, sizeof *holding);
    holding->guest = arena_strdup(&holding->arena, guest);
    holding->host = arena_strdup(&holding->arena, host);
    holding->is_writable = is_writable;
    struct stat st;
    holding->inode = lstat(host, &st) == 0 ? st.st_ino : 0;
    holding->next = portal->holdings;
    return portal->holdings = holding;
}

void portal_release(struct portal *portal, struct holding *holding) {
    struct holding **link = &portal->holdings;
    while (*link != holding)
        link = &(*link)->next;
    *link = holding->next;
    membrane_free(holding->membrane);
    if (portal->sandbox)
        sandbox_detach(portal->sandbox, holding->guest);
    arena_done(&holding->arena);
    free(holding);
}

static bool is_appdata(struct arena *a, const char *host) {
    const char *home = NULL;
    struct err unusable;
    AUTO_FD int fd = home_open(a, &home, &unusable);
    const char *rest = fd < 0 ? NULL : path_within(host, path_join(a, home, HOME_APPDATA));
    return rest && strchr(rest, '/');
}

static int check_denies(const struct portal *portal, const char *host, unsigned flags, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct path_use use = { host, NULL, ACTION_READ | (flags & CHECK_WRITE ? ACTION_WRITE : 0), true };
    const struct path_row *row = table_denial(&portal->plan->paths, use);
    const struct rule *deny = row ? row->rule : NULL;
    bool is_state = row && !deny && !((flags & CHECK_OFFERED) && is_appdata(&a, host));
    VEC_FOR (link, &portal->plan->paths.kept_links) {
        if ((flags & CHECK_WRITE) && path_within(*link, host)) {
            err_fill(e, EACCES, "'%s' holds the link '%s', which leads to something that is denied", host,
                     *link);
            return err_hint(e, "give it read-only, or choose another");
        }
    }
    if (deny)
        err_fill(e, EACCES, "the deny rule \"%s\" covers '%s', or part of it", rule_text(&a, deny), host);
    else if (is_state || path_within(host, "/proc") || path_within(host, "/sys") || !host[1] ||
             (path_within(host, "/dev") && !path_within(host, "/dev/shm")))
        err_fill(e, EACCES, "'%s' holds, or is part of, Ambit's own state or the kernel's", host);
    else
        return 0;
    return err_hint(e, "choose another, or something inside it");
}

int portal_check(const struct portal *portal, const char *host, unsigned flags, struct stat *st,
                 struct err *e) {
    if (check_denies(portal, host, flags, e) < 0)
        return -1;
    AUTO_FD int fd = fd_open(AT_FDCWD, host, O_PATH, 0, RESOLVE_NO_SYMLINKS);
    if (fd < 0 || fstat(fd, st) < 0)
        return errno == ELOOP ? err_code(e, ELOOP, "'%s' leads through a link", host)
                              : err_sys(e, "cannot open '%s'", host);
    if (!S_ISDIR(st->st_mode) && !S_ISREG(st->st_mode))
        return err_code(e, EINVAL, "'%s' is neither a file nor a folder", host);
    return fd_move(&fd);
}
