/* Gives the new namespaces an identity, a host name and a loopback. */
#include "sandbox/inside.h"

#include <errno.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"

static bool setting_is(const char *path, const char *value) {
    AUTO_BUF struct buf text = { 0 };
    struct err ignored;
    return fd_read_file(AT_FDCWD, path, KIB, &text, &ignored) == 0 && text_equal(buf_text(&text), value);
}

int namespaces_explain(struct err *e) {
    if (e->code == ENOSPC)
        return err_hint(
            e, "a limit on namespaces is reached: raise the user.max_*_namespaces settings with sysctl");
    if (e->code != EPERM && e->code != EACCES)
        return -1;
    if (setting_is("/proc/sys/kernel/apparmor_restrict_unprivileged_userns", "1\n"))
        return err_hint(e, "AppArmor restricts user namespaces here: copy packaging/apparmor/ambit to "
                           "/etc/apparmor.d/ and run 'apparmor_parser -r /etc/apparmor.d/ambit'");
    if (setting_is("/proc/sys/kernel/unprivileged_userns_clone", "0\n"))
        return err_hint(e, "user namespaces are off: run 'sysctl kernel.unprivileged_userns_clone=1'");
    return err_hint(e,
                    "Ambit needs user namespaces; a container must allow them (Docker: --security-opt "
                    "seccomp=unconfined --security-opt apparmor=unconfined), and a chroot cannot have them");
}

static int write_setting(int folder, const char *name, const char *text, struct err *e) {
    AUTO_FD int fd = fd_open(folder, name, O_WRONLY, 0, 0);
    if (fd >= 0 && write(fd, text, strlen(text)) >= 0)
        return 0;
    err_fill_errno(e, "cannot write /proc/self/%s", name);
    return namespaces_explain(e);
}

int namespaces_map_identity(struct init *init, struct err *e) {
    char uids[32];
    char gids[32];
    (void)snprintf(uids, sizeof uids, "%u %u 1", plan_inner_id(init->uid), init->uid);
    (void)snprintf(gids, sizeof gids, "%u %u 1", plan_inner_id(init->gid), init->gid);
    AUTO_FD int self = fd_open(AT_FDCWD, "/proc/self", O_PATH | O_DIRECTORY, 0, 0);
    if (self < 0)
        return err_sys(e, "Ambit needs /proc to be mounted");
    if (write_setting(self, "uid_map", uids, e) < 0 || write_setting(self, "setgroups", "deny", e) < 0)
        return -1;
    return write_setting(self, "gid_map", gids, e);
}

int namespaces_raise_loopback(struct init *init, struct err *e) {
    struct ifreq loopback = { .ifr_name = "lo", .ifr_flags = IFF_UP | IFF_LOOPBACK | IFF_RUNNING };
    socklen_t len = sizeof init->network_cookie;
    AUTO_FD int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 && ioctl(fd, SIOCSIFFLAGS, &loopback) == 0 &&
        getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &init->network_cookie, &len) == 0)
        return 0;
    err_fill_errno(e, "cannot bring up the sandbox's loopback");
    return namespaces_explain(e);
}

int namespaces_set_name(struct init *init, struct err *e) {
    const char *name = init->plan->manifest->name.text;
    return sethostname(name, strlen(name)) < 0 ? err_sys(e, "cannot name the sandbox") : 0;
}
