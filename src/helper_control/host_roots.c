#include "helper_control/host_roots.h"

#include <fnmatch.h>
#include <string.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "plan/plan.h"

#define MAX_BYTES (16 * MIB)

static int add_file(struct buf *pem, const char *path, struct err *e) {
    if (pem->len > MAX_BYTES)
        return err_set(e, "the host's certificates are larger than the limit of 16 MiB");
    if (fd_read_file(AT_FDCWD, path, MAX_BYTES, pem, e) < 0)
        return -1;
    buf_puts(pem, "\n");
    return 0;
}

/* OpenSSL passes over a folder or a link that leads nowhere. */
static int add_folder(struct arena *a, struct buf *pem, const char *folder, struct err *e) {
    string_vec names = { 0 };
    struct err missing;
    if (!*folder || dir_list(a, AT_FDCWD, arena_printf(a, "%s/.", folder), &names, &missing) < 0)
        return 0;
    VEC_FOR (name, &names) {
        const char *path = arena_printf(a, "%s/%s", folder, *name);
        if (fnmatch("????????.[0-9]*", *name, 0) == 0 && access(path, R_OK) == 0 &&
            add_file(pem, path, e) < 0)
            return -1;
    }
    return 0;
}

int host_roots_read(struct buf *pem, const char **folder, struct err *e) {
    static const char *const bundles[] = { PLAN_HOST_BUNDLES };
    AUTO_ARENA struct arena a = { 0 };
    const char *file = environment_get(environ, "SSL_CERT_FILE");
    const char *folders = environment_get(environ, "SSL_CERT_DIR");
    for (size_t i = 0; (!file || !*file) && i < COUNT(bundles); i++)
        file = access(bundles[i], R_OK) == 0 ? bundles[i] : NULL;
    if (file && add_file(pem, file, e) < 0)
        return err_hint(e, "it should hold the certificate authorities to trust: check SSL_CERT_FILE");
    *folder = folders ? NULL : "/etc/ssl/certs";
    for (char *rest = folders ? arena_strdup(&a, folders) : NULL; rest;)
        if (add_folder(&a, pem, strsep(&rest, ":"), e) < 0)
            return err_wrap(e, "SSL_CERT_DIR");
    return 0;
}
