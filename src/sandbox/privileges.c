/* Gives up capabilities for good. */
#include "confine/capabilities.h"
#include "sandbox/init.h"

#include <errno.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Init keeps CAP_SYS_PTRACE, which counts only inside the sandbox, to see undumpable processes in /proc. It
 * also protects init: the kernel does not let a process with fewer capabilities see init, trace it, read its
 * memory or change its priority. Landlock forbids the first three as well. */
int privileges_drop_for_init(bool mounts, struct err *e) {
    return capabilities_keep(CAP_TO_MASK(CAP_SYS_PTRACE) | (mounts ? CAP_TO_MASK(CAP_SYS_ADMIN) : 0), e);
}

/* Only root has capabilities to keep. It needs CAP_SETFCAP to start a helper, since without that the kernel
 * does not let user 0 be mapped into a new user namespace. */
int privileges_drop_for_supervisor(bool keep_low_ports, bool starts_helpers, struct err *e) {
    uint32_t helpers = starts_helpers && geteuid() == 0 ? CAP_TO_MASK(CAP_SETFCAP) : 0;
    if (keep_low_ports && capabilities_keep(CAP_TO_MASK(CAP_NET_BIND_SERVICE) | helpers, e) == 0)
        return 0;
    return helpers && capabilities_keep(helpers, e) == 0 ? 0 : capabilities_keep(0, e);
}

int privileges_drop_for_program(struct err *e) {
    return capabilities_keep(0, e);
}

/* The set limits only what execve() can give. Init loses nothing by it, and the program inherits it. */
int privileges_empty_bounding_set(__attribute__((unused)) struct init *init, struct err *e) {
    unsigned long capability = 0;
    while (prctl(PR_CAPBSET_DROP, capability) == 0)
        capability++;
    return errno == EINVAL ? 0 : err_sys(e, "cannot empty the capability bounding set");
}
