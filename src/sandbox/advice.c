#include "sandbox/advice.h"

#include <errno.h>
#include <linux/landlock.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "plan/host.h"
#include "sandbox/apparmor_profile.h"

enum { OLDEST_LANDLOCK_ABI = 2 };

const char *advice_apparmor_profile(void) {
    return APPARMOR_PROFILE;
}

static bool setting_is(const char *path, const char *value) {
    AUTO_BUF struct buf text = { 0 };
    struct err ignored;
    return fd_read_file(AT_FDCWD, path, KIB, &text, &ignored) == 0 && text_equal(buf_text(&text), value);
}

/* The profile names places that only root can write: whoever can replace the program gets its exemption. */
static int advise_apparmor(struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const char *self = host_read_link(&a, "/proc/self/exe");
    bool is_covered =
        self && (text_equal(self, "/usr/bin/ambit") || text_equal(self, "/usr/local/bin/ambit"));
    return err_hint(e,
                    "AppArmor restricts user namespaces here: %srun 'ambit doctor --apparmor-profile | sudo "
                    "tee /etc/apparmor.d/ambit && sudo apparmor_parser -r /etc/apparmor.d/ambit'",
                    is_covered ? "" : "copy this program to /usr/local/bin/ambit, use that copy, and ");
}

int advice_namespaces(struct err *e) {
    if (e->code == ENOSPC)
        return err_hint(e,
                        "a limit on namespaces is reached: find it with 'grep . /proc/sys/user/max_*', and "
                        "raise it, as in 'sudo sysctl user.max_user_namespaces=16384'");
    if (e->code == EINVAL)
        return err_hint(e, "Ambit needs a kernel with CONFIG_USER_NS, CONFIG_PID_NS, CONFIG_NET_NS, "
                           "CONFIG_IPC_NS and CONFIG_UTS_NS, and cannot run under a user-mode emulator");
    if (e->code == ENOSYS || e->code == ENOPROTOOPT)
        return err_hint(e, "Ambit needs Linux 6.1 or newer, and no seccomp profile that hides its calls");
    if (e->code != EPERM && e->code != EACCES)
        return -1;
    /* First, since no profile helps while they are off altogether. */
    if (setting_is("/proc/sys/kernel/unprivileged_userns_clone", "0\n"))
        return err_hint(e, "user namespaces are off: run 'sudo sysctl kernel.unprivileged_userns_clone=1'");
    if (setting_is("/proc/sys/kernel/apparmor_restrict_unprivileged_userns", "1\n"))
        return advise_apparmor(e);
    return err_hint(e,
                    "Ambit needs user namespaces; a container must allow them (Docker: --security-opt "
                    "seccomp=unconfined --security-opt apparmor=unconfined), and a chroot cannot have them");
}

int advice_proc(struct err *e) {
    if (e->code != EPERM)
        return advice_namespaces(e);
    return err_hint(e,
                    "the kernel refuses while parts of /proc are masked, as in a container; unmask them "
                    "(Docker: --security-opt systempaths=unconfined; Podman: --security-opt unmask=/proc/*)");
}

int advice_seccomp(struct err *e) {
    if (e->code == EBUSY)
        return err_hint(
            e, "another sandbox already supervises this process's system calls: run Ambit outside it");
    return err_hint(e, "Ambit needs Linux 6.1 or newer, with seccomp filters");
}

/* The supervisor is the program's ancestor and owns its user namespace, which satisfies scopes 1 and 2. */
int advice_reach(struct err *e) {
    if (setting_is("/proc/sys/kernel/yama/ptrace_scope", "3\n"))
        return err_hint(e, "Yama forbids it: set kernel.yama.ptrace_scope to 2 or less in /etc/sysctl.d and "
                           "reboot, since a running kernel never lowers it from 3");
    return err_hint(e, "a seccomp profile or security module must allow pidfd_open, pidfd_getfd and "
                       "process_vm_readv (Docker: --cap-add SYS_PTRACE), and the program's file must be "
                       "readable");
}

int advice_landlock_abi(struct err *e) {
    int abi = (int)syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION);
    if (abi >= OLDEST_LANDLOCK_ABI)
        return abi;
    if (abi >= 0) {
        err_fill(e, ENOTSUP, "this kernel's Landlock is too old (ABI %d)", abi);
        return err_hint(e, "Ambit needs Linux 6.1 or newer");
    }
    err_fill_errno(e, "Landlock is not available");
    if (e->code == EOPNOTSUPP)
        return err_hint(e, "it is switched off: boot with lsm=landlock,LIST, where LIST is what "
                           "/sys/kernel/security/lsm holds now");
    return err_hint(e, "Ambit needs Linux 6.1 or newer with CONFIG_SECURITY_LANDLOCK, and a container's "
                       "seccomp profile must allow the landlock_* calls");
}
