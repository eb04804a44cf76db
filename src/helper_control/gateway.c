#include "helper_control/gateway.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/json.h"
#include "base/memfile.h"
#include "base/message.h"
#include "helper_control/host_roots.h"
#include "policy/web.h"

enum { START_MS = 30000 };

static int write_setup(const struct plan *plan, bool typed, const char *folder, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct authority *authority = &plan->manifest->authority;
    AUTO_JSON json_t *setup = json_pack("{so so ss? sb sb}", "allow", rules_json(&a, &authority->allow),
                                        "deny", rules_json(&a, &authority->deny), "root_folder", folder,
                                        "shares_roots", plan->shares_roots, "typed", typed);
    AUTO_FREE char *text = json_dumps(setup, JSON_COMPACT);
    return text ? memfile_make(text, strlen(text), e)
                : err_set(e, "cannot describe the rules to the gateway");
}

/* Straight from where the values are kept, so that no copy stays behind in this process's heap. */
static int write_secrets(const gateway_secret_vec *secrets, struct err *e) {
    AUTO_FD int fd = memfile_new(e);
    VEC_FOR (secret, secrets)
        if (fd < 0 || fd_write_all(fd, secret->name, strlen(secret->name) + 1, e) < 0 ||
            fd_write_all(fd, secret->value, secret->size, e) < 0 || fd_write_all(fd, "", 1, e) < 0)
            return -1;
    return fd < 0 || memfile_seal(fd, e) < 0 ? -1 : fd_move(&fd);
}

static int send_opening(const struct gateway *g, const struct plan *plan, const gateway_secret_vec *secrets,
                        bool typed, struct err *e) {
    const struct gateway_opening opening = { .version = AMBIT_VERSION };
    AUTO_BUF struct buf pem = { 0 };
    const char *folder = NULL;
    if (plan->trust.len > 0 && host_roots_read(&pem, &folder, e) < 0)
        return -1;
    AUTO_FD int setup = write_setup(plan, typed, folder, e);
    AUTO_FD int roots = setup < 0 ? -1 : memfile_make(pem.data, pem.len, e);
    AUTO_FD int values = roots < 0 ? -1 : write_secrets(secrets, e);
    if (values < 0)
        return -1;
    return message_send(g->helper.channel, &opening, sizeof opening, (int[]){ setup, roots, values }, 3) < 0
               ? err_set(e, GATEWAY_PROGRAM " did not start")
               : 0;
}

static int read_opening(struct gateway *g, struct err *e) {
    struct gateway_opening opening;
    int files[TRUST_FILES];
    if (!helper_await(&g->helper, POLLIN, START_MS) ||
        message_receive(g->helper.channel, &opening, sizeof opening, files, COUNT(files)) < 0)
        return err_set(e, GATEWAY_PROGRAM " did not start");
    int result = 0;
    if (opening.failed)
        result = err_set(e, GATEWAY_PROGRAM ": %.*s", (int)sizeof opening.error.msg, opening.error.msg);
    for (size_t i = 0; i < COUNT(files); i++) {
        AUTO_FD int fd = files[i];
        if (result == 0)
            result = memfile_read(fd, 64 * MIB, &g->trust[i], e);
    }
    return result;
}

int gateway_start(struct gateway *g, const struct plan *plan, const gateway_secret_vec *secrets, bool typed,
                  struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct authority upstream = web_upstream_authority(&a, &plan->manifest->authority);
    if (helper_start(GATEWAY_PROGRAM, &upstream, &g->helper, e) < 0)
        return -1;
    return send_opening(g, plan, secrets, typed, e) < 0 ? -1 : read_opening(g, e);
}

void gateway_done(struct gateway *g) {
    helper_done(&g->helper);
    for (size_t i = 0; i < COUNT(g->trust); i++)
        buf_done(&g->trust[i]);
}
