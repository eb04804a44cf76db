#include "confine/landlock.h"

#include <sys/syscall.h>
#include <unistd.h>

#define NETWORK_BIND_AND_CONNECT 3ULL
#define SCOPE_SOCKETS_AND_SIGNALS 3ULL

uint64_t landlock_file_rights(int abi) {
    return (abi >= LANDLOCK_ABI_TRUNCATE ? LANDLOCK_RIGHT_TRUNCATE << 1 : LANDLOCK_RIGHT_TRUNCATE) - 1;
}

int landlock_ruleset_new(int abi, struct err *e) {
    const struct {
        uint64_t files, network, scopes;
    } attributes = { landlock_file_rights(abi), abi >= LANDLOCK_ABI_NETWORK ? NETWORK_BIND_AND_CONNECT : 0,
                     abi >= LANDLOCK_ABI_SCOPES ? SCOPE_SOCKETS_AND_SIGNALS : 0 };
    int ruleset = (int)syscall(SYS_landlock_create_ruleset, &attributes, sizeof attributes, 0);
    return ruleset < 0 ? err_sys(e, "cannot create a Landlock ruleset") : ruleset;
}
