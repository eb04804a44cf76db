/* Makes the namespaces that init was not born in, and gives them an identity, a host name and a loopback. */
#include "sandbox/init.h"

#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/fd.h"
#include "sandbox/advice.h"

int namespaces_explain(struct err *e) {
    return advice_namespaces(e);
}

/* Init makes these itself, so that the supervisor need not wait for them. The network's is slow to make. */
int namespaces_unshare(__attribute__((unused)) struct init *init, struct err *e) {
    if (unshare(CLONE_NEWNS | CLONE_NEWIPC | CLONE_NEWUTS | CLONE_NEWCGROUP | CLONE_NEWNET) == 0)
        return 0;
    err_fill_errno(e, "cannot create namespaces");
    return namespaces_explain(e);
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
