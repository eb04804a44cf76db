#include "launch/secret_values.h"

#include <errno.h>

#include "base/text.h"
#include "compare/secrets.h"

static struct secret_value *find(const struct secret_values *secrets, const char *name) {
    VEC_FOR (item, &secrets->items)
        if (text_equal(item->name, name))
            return item;
    return NULL;
}

static int load(struct arena *a, const struct owner *owner, struct secret_value *item, struct err *e) {
    const struct secret own = secret_of(a, item->name, owner);
    const struct secret general = secret_of(a, item->name, &(struct owner){ 0 });
    int found = owner_is_general(owner) ? 0 : secret_load(a, &own, &item->value, e);
    item->command = arena_printf(a, "ambit secret set %s", item->name);
    if (found > 0)
        item->command =
            arena_printf(a, "%s --for %s", item->command, owner->folder ? owner->folder : owner->capsule);
    if (found == 0)
        found = secret_load(a, &general, &item->value, e);
    if (found != 0)
        return found;
    err_fill(e, ENOENT, "the secret '%s' is not set", item->name);
    return err_hint(e, "set it with '%s', which reads the value from standard input", item->command);
}

/* The newline that echo adds is no part of a token. */
static int make_header(struct secret_value *item, struct err *e) {
    const struct buf *value = &item->value;
    size_t len = value->len - (value->data[value->len - 1] == '\n');
    bool is_visible = false;
    bool is_plain = true;
    for (size_t i = 0; i < len; i++) {
        is_visible |= value->data[i] != ' ';
        is_plain &= value->data[i] >= ' ' && value->data[i] <= '~';
    }
    if (!is_plain || !is_visible) {
        err_fill(e, EINVAL, "the secret '%s' cannot go in an HTTP header: %s", item->name,
                 is_plain ? "it is blank" : "it has control characters, or bytes that are not ASCII");
        return err_hint(e, "give '%s' one line of printable ASCII", item->command);
    }
    item->header = keyfile_secret_new(len);
    buf_add(&item->header, value->data, len);
    return 0;
}

int secret_values_load(struct arena *a, const struct workload *workload, struct secret_values *out,
                       struct err *e) {
    const struct owner owner = workload_owner(workload);
    const rule_vec used = secrets_used(a, &workload->manifest.authority);
    VEC_FOR (rule, &used) {
        const char *name = rule_secret(rule);
        if (!find(out, name))
            VEC_PUSH(a, &out->items, (struct secret_value){ .name = name });
        struct secret_value *item = find(out, name);
        if ((!item->value.len && load(a, &owner, item, e) < 0) ||
            (rule->auth && !item->header.len && make_header(item, e) < 0))
            return -1;
    }
    return 0;
}

void secret_values_hand_over(struct arena *a, const struct secret_values *secrets, struct supervision *run) {
    VEC_FOR (secret, &run->plan->secrets) {
        const struct secret_value *item = find(secrets, secret->name);
        if (!item) /* both lists come from the same rules */
            abort();
        if (secret->is_sent)
            VEC_PUSH(a, &run->sent_secrets,
                     (struct gateway_secret){ item->name, item->header.data, item->header.len });
        if (secret->file)
            VEC_PUSH(a, &run->handover.contents,
                     (struct file_content){ secret->file, item->value.data, item->value.len });
    }
}

void secret_values_done(struct secret_values *secrets) {
    VEC_FOR (item, &secrets->items) {
        keyfile_secret_done(&item->value);
        keyfile_secret_done(&item->header);
    }
}
