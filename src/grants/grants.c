#include "grants/grants.h"

#include <errno.h>

#include "base/fd.h"
#include "base/path.h"
#include "grants/membrane.h"
#include "store/home.h"

struct holding *grants_hold(struct grants *grants, const char *guest, const char *host, bool is_writable) {
    struct holding *holding = mem_alloc(1, sizeof *holding);
    holding->guest = arena_strdup(&holding->arena, guest);
    holding->host = arena_strdup(&holding->arena, host);
    holding->is_writable = is_writable;
    struct stat st;
    holding->inode = lstat(host, &st) == 0 ? st.st_ino : 0;
    holding->next = grants->holdings;
    return grants->holdings = holding;
}

void grants_release(struct grants *grants, struct holding *holding) {
    struct holding **link = &grants->holdings;
    while (*link != holding)
        link = &(*link)->next;
    *link = holding->next;
    membrane_free(holding->membrane);
    if (grants->sandbox)
        sandbox_detach(grants->sandbox, holding->guest);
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

static int check_denies(const struct grants *grants, const char *host, unsigned flags, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct path_use use = { host, NULL, ACTION_READ | (flags & CHECK_WRITE ? ACTION_WRITE : 0), true };
    const struct path_row *row = table_denial(&grants->plan->paths, use);
    const struct rule *deny = row ? row->rule : NULL;
    bool is_state = row && !deny && !((flags & CHECK_OFFERED) && is_appdata(&a, host));
    VEC_FOR (link, &grants->plan->paths.kept_links) {
        if ((flags & CHECK_WRITE) && path_within(*link, host)) {
            err_fill(e, EACCES, "'%s' holds the link '%s', which leads to something that is denied", host,
                     *link);
            return err_hint(e, "give it read-only, or choose another");
        }
    }
    if (deny)
        err_fill(e, EACCES, "the deny rule \"%s\" covers '%s', or part of it", rule_text(&a, deny), host);
    else if (is_state || path_within(host, "/proc") || !host[1] || table_scheme_of(host) != SCHEME_FILE)
        err_fill(e, EACCES, "'%s' holds, or is part of, Ambit's own state or the kernel's", host);
    else
        return 0;
    return err_hint(e, "choose another, or something inside it");
}

int grants_check(const struct grants *grants, const char *host, unsigned flags, struct stat *st,
                 struct err *e) {
    if (check_denies(grants, host, flags, e) < 0)
        return -1;
    AUTO_FD int fd = fd_open(AT_FDCWD, host, O_PATH, 0, RESOLVE_NO_SYMLINKS);
    if (fd < 0 || fstat(fd, st) < 0)
        return errno == ELOOP ? err_code(e, ELOOP, "'%s' leads through a link", host)
                              : err_sys(e, "cannot open '%s'", host);
    if (!S_ISDIR(st->st_mode) && !S_ISREG(st->st_mode))
        return err_code(e, EINVAL, "'%s' is neither a file nor a folder", host);
    return fd_move(&fd);
}
