/* The opening of helper_control/gateway_protocol.h. */
#include "base/fd.h"
#include "base/memfile.h"
#include "base/message.h"
#include "helpers/gateway/bundle.h"
#include "helpers/gateway/gateway.h"
#include "helpers/gateway/rates.h"
#include "helpers/gateway/roots.h"

static int read_rules(struct gateway *g, const char *key, rule_vec *into, struct err *e) {
    const json_t *list = json_object_get(g->setup, key);
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct rule rule;
        if (rule_parse(&g->arena, json_string_value(json_array_get(list, i)), NULL, &rule, e) < 0)
            return -1;
        VEC_PUSH(&g->arena, into, rule);
    }
    return 0;
}

int setup_read(struct gateway *g, int channel, struct err *e) {
    struct gateway_opening opening;
    int files[3];
    AUTO_BUF struct buf text = { 0 };
    if (message_receive(channel, &opening, sizeof opening, files, COUNT(files)) < 0)
        return err_set(e, "only Ambit runs this program");
    AUTO_FD int setup = files[0];
    AUTO_FD int roots = files[1];
    AUTO_FD int secrets = files[2];
    if (strncmp(opening.version, AMBIT_VERSION, sizeof opening.version) != 0)
        return err_set(e, "it is version " AMBIT_VERSION ", which Ambit is not: install both again");
    if (memfile_read(setup, 128 * MIB, &text, e) < 0 || memfile_read(roots, 128 * MIB, &g->roots, e) < 0 ||
        memfile_read(secrets, 128 * MIB, &g->secrets, e) < 0)
        return -1;
    g->setup = json_loadb(text.data, text.len, 0, NULL);
    if (!g->setup)
        return err_set(e, "cannot read what Ambit sent");
    if (read_rules(g, "allow", &g->authority.allow, e) < 0 ||
        read_rules(g, "deny", &g->authority.deny, e) < 0)
        return -1;
    g->typed = json_is_true(json_object_get(g->setup, "typed"));
    g->windows = mem_alloc(g->authority.allow.len + 1, sizeof *g->windows);
    roots_init(buf_text(&g->roots), json_string_value(json_object_get(g->setup, "root_folder")));
    return issuer_new(&g->authority, &g->issuer, e);
}

int setup_answer(const struct gateway *g, int channel, struct err *e) {
    const char *roots = json_is_true(json_object_get(g->setup, "shares_roots")) ? buf_text(&g->roots) : "";
    int files[TRUST_FILES];
    int result = 0;
    for (enum trust_file file = 0; file < TRUST_FILES; file++) {
        AUTO_BUF struct buf bytes = { 0 };
        (file == TRUST_KEYSTORE ? bundle_write_keystore : bundle_write_pem)(
            &bytes, issuer_certificate(g->issuer), file == TRUST_AUTHORITY ? "" : roots);
        files[file] = memfile_make(bytes.data, bytes.len, e);
        result = files[file] < 0 ? -1 : result;
    }
    if (result == 0 && message_send(channel, &(struct gateway_opening){ 0 }, sizeof(struct gateway_opening),
                                    files, COUNT(files)) < 0)
        result = err_sys(e, "cannot answer Ambit");
    for (size_t i = 0; i < COUNT(files); i++)
        fd_drop(&files[i]);
    return result;
}

const char *setup_secret(const struct gateway *g, const char *name) {
    for (size_t at = 0; at < g->secrets.len;) {
        const char *value = g->secrets.data + at + strlen(g->secrets.data + at) + 1;
        if (strcmp(g->secrets.data + at, name) == 0)
            return value;
        at = (size_t)(value - g->secrets.data) + strlen(value) + 1;
    }
    return NULL;
}
