#include "base/getent.h"

#include <unistd.h>

#include "base/spawn.h"
#include "base/text.h"

/* A search domain would make another name of the key, and send it to that domain's servers. A final dot
 * prevents that too, but then /etc/hosts no longer matches. */
static const char *const *environment_for(struct arena *a, const char *key) {
    VEC(const char *) envp = { 0 };
    bool whole = strchr(key, '.');
    for (char **entry = environ; *entry; entry++)
        if (!whole || !text_after(*entry, "LOCALDOMAIN="))
            VEC_PUSH(a, &envp, *entry);
    if (whole)
        VEC_PUSH(a, &envp, "LOCALDOMAIN=.");
    VEC_PUSH(a, &envp, NULL);
    return envp.items;
}

int getent_start(const char *database, const char *key, pid_t *pid, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    return spawn_start((const char *[]){ "/usr/bin/getent", database, "--", key, NULL },
                       environment_for(&a, key), pid, e);
}
