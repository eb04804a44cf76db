/* What "system use runtime" shows: installed programs, and the parts of /etc that they cannot work without.
 * Nothing here may hold a secret or identify the machine. */
#include "plan/steps.h"

#include <fcntl.h>

#include "base/dir.h"
#include "base/path.h"
#include "base/text.h"

static const char *const paths[] = {
    "/usr",
    "/bin",
    "/sbin",
    "/lib",
    "/lib32",
    "/lib64",
    "/etc/ld.so.cache",
    "/etc/alternatives",
    "/etc/localtime",
    "/etc/timezone",
    "/etc/locale.alias",
    "/etc/os-release",
    "/etc/protocols",
    "/etc/services",
    "/etc/mime.types",
    "/etc/fonts",
    "/etc/ssl/certs",
    "/etc/ssl/cert.pem",
    "/etc/ssl/openssl.cnf",
    "/etc/ca-certificates/extracted",
    "/etc/pki/ca-trust",
    "/etc/pki/java",
    "/etc/pki/tls/cert.pem",
    "/etc/pki/tls/certs",
    "/etc/pki/tls/openssl.cnf",
    "/etc/crypto-policies",
    "/etc/java",
    "/etc/mono",
    "/etc/php",
    "/etc/R",
};

/* Names in /etc that carry a version. */
static const char *const prefixes[] = { "java-", "python3.", "ld-musl-" };

bool runtime_is_granted(const struct authority *authority) {
    const struct rule request = { .scheme = SCHEME_SYSTEM, .actions = ACTION_USE, .word = "runtime" };
    return authority_decide(authority, &request).allowed;
}

static void collect(struct planner *p, const char *path) {
    struct located part = {
        .path = path, .claim = "the runtime", .object = host_find(p->arena, path), .access = ACCESS_READ
    };
    if (!part.object.missing)
        VEC_PUSH(p->arena, &p->grants, part);
}

int runtime_collect(struct planner *p, struct err *e) {
    if (!runtime_is_granted(p->authority))
        return 0;
    for (size_t i = 0; i < COUNT(paths); i++)
        collect(p, paths[i]);
    string_vec names = { 0 };
    if (dir_list(p->arena, AT_FDCWD, "/etc", &names, e) < 0)
        return -1;
    VEC_FOR (name, &names)
        for (size_t i = 0; i < COUNT(prefixes); i++)
            if (text_after(*name, prefixes[i]))
                collect(p, path_join(p->arena, "/etc", *name));
    return 0;
}
