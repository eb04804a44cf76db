/* Makes the program trust the gateway's authority: in the places where runtimes look, and by the variables
 * that those with a list of their own read. */
#include <sys/stat.h>

#include "base/dir.h"
#include "base/fd.h"
#include "plan/steps.h"
#include "policy/web.h"

#define JAVA_HOMES "/usr/lib/jvm"

static const char *const own_paths[TRUST_FILES] = {
    [TRUST_AUTHORITY] = "/run/ambit/tls/authority.pem",
    [TRUST_BUNDLE] = "/run/ambit/tls/bundle.pem",
    [TRUST_KEYSTORE] = "/run/ambit/tls/cacerts",
};

static int put(struct planner *p, const char *path, enum trust_file content, struct err *e) {
    const struct node empty = {
        .kind = NODE_TEXT, .type = S_IFREG, .text = "", .wanted_by = "the gateway's certificate"
    };
    struct node *file = view_put(p->view, path, &empty, e);
    if (!file)
        return -1;
    VEC_PUSH(p->arena, &p->plan->trust, (struct plan_trust){ content, file });
    return 0;
}

/* Only what came along with a read-only folder. A file that a rule names stays as it is. */
static void replace(struct planner *p, const char *path, enum trust_file content) {
    const struct node *old = view_find(p->view, path);
    struct err taken;
    if (old && old->kind == NODE_HOST && old->type == S_IFREG && !node_is_writable(old) &&
        put(p, old->path, content, &taken) < 0)
        return;
}

static void replace_java(struct planner *p) {
    const struct node *homes = view_find(p->view, JAVA_HOMES);
    string_vec names = { 0 };
    struct err unreadable;
    if (!homes || !homes->host || dir_list(p->arena, AT_FDCWD, homes->host, &names, &unreadable) < 0)
        return;
    VEC_FOR (name, &names) {
        replace(p, arena_printf(p->arena, JAVA_HOMES "/%s/lib/security/cacerts", *name), TRUST_KEYSTORE);
        replace(p, arena_printf(p->arena, JAVA_HOMES "/%s/jre/lib/security/cacerts", *name), TRUST_KEYSTORE);
    }
}

int trust_show(struct planner *p, struct err *e) {
    static const char *const bundles[] = { PLAN_HOST_BUNDLES };
    static const char *const variables[] = { "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE",
                                             "GIT_SSL_CAINFO", "AWS_CA_BUNDLE" };
    if (!web_needs_trust(p->authority))
        return 0;
    for (enum trust_file content = 0; content < TRUST_FILES; content++)
        if (put(p, own_paths[content], content, e) < 0)
            return err_wrap(e, "cannot put the gateway's certificate at '%s'", own_paths[content]);
    for (size_t i = 0; i < COUNT(variables); i++)
        environment_offer(p, variables[i], own_paths[TRUST_BUNDLE]);
    environment_offer(p, "NODE_EXTRA_CA_CERTS", own_paths[TRUST_AUTHORITY]);
    p->plan->shares_roots = p->plan->paths.has_runtime;
    for (size_t i = 0; i < COUNT(bundles); i++)
        replace(p, bundles[i], TRUST_BUNDLE);
    replace_java(p);
    return 0;
}
