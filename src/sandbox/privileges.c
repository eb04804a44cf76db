/* Gives up capabilities for good. */
#include "sandbox/inside.h"

#include <errno.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int privileges_drop(bool bounding, struct err *e) {
    if (bounding) {
        unsigned long capability = 0;
        while (prctl(PR_CAPBSET_DROP, capability) == 0)
            capability++;
        if (errno != EINVAL)
            return err_sys(e, "cannot empty the capability bounding set");
    }
    struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = { 0 };
    if (syscall(SYS_capset, &header, none) < 0 || prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) < 0)
        return err_sys(e, "cannot drop privileges");
    return 0;
}
