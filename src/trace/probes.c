#include "trace/probes.h"

#include "base/path.h"
#include "base/text.h"

/* Each with all that is beneath it. */
static const char *const looked_at[] = {
    /* the C library */
    "/etc/nsswitch.conf",
    "/etc/host.conf",
    "/etc/gai.conf",
    "/etc/ld.so.preload",
    "/etc/ld.so.cache",
    "/etc/selinux",
    "/sys/fs/selinux",
    "/run/nscd",
    "/var/run/nscd",
    "/run/systemd",
    "/etc/locale.conf",
    /* runtimes sizing their heaps and thread pools */
    "/sys/devices/system/cpu",
    "/sys/devices/system/node",
    "/sys/devices/system/clocksource",
    "/sys/fs/cgroup",
    "/sys/kernel/mm",
    "/proc",
    /* site-wide settings that tools have defaults for */
    "/etc/inputrc",
    "/etc/terminfo",
    "/etc/bash.bashrc",
    "/etc/profile",
    "/etc/gitconfig",
    "/etc/gitattributes",
    "/etc/perl",
    "/etc/magic",
    "/etc/gnutls",
    "/etc/gcrypt",
    "/etc/gss",
    "/etc/ldap",
    "/etc/krb5.conf",
    "/etc/apache2/mime.types",
};

bool probes_are_harmless(const char *path, enum file_use use) {
    if (strstr(path, "/__pycache__") || text_after(path, "/tmp/hsperfdata_"))
        return true;
    for (size_t i = 0; i < COUNT(looked_at) && (use == USE_LOOK || use == USE_READ); i++)
        if (path_within(path, looked_at[i]))
            return true;
    return false;
}
