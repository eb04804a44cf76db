#include "cli/secret_list.h"

#include "base/fd.h"
#include "base/text.h"
#include "cli/report.h"
#include "compare/secrets.h"
#include "store/home.h"
#include "store/secrets.h"
#include "target/target.h"

/* That a capsule or folder may have a secret of this name. */
struct binding {
    const char *name;
    struct owner user;
};

typedef VEC(struct binding) binding_vec;

static void bind_all(struct arena *a, const struct manifest *manifest, const struct owner *user,
                     binding_vec *out) {
    const rule_vec used = secrets_used(a, &manifest->authority);
    VEC_FOR (rule, &used) {
        bool is_known = false;
        VEC_FOR (known, out)
            is_known |= text_equal(known->name, rule_secret(rule)) && owner_equal(&known->user, user);
        if (!is_known)
            VEC_PUSH(a, out, (struct binding){ rule_secret(rule), *user });
    }
}

static int find_agreed(struct arena *a, binding_vec *out, struct err *e) {
    agreement_vec agreements = { 0 };
    if (agreement_load_all(a, &agreements, e) < 0)
        return -1;
    VEC_FOR (agreed, &agreements) {
        struct manifest *m = ARENA_NEW(a, struct manifest);
        if (!agreed->manifest_text)
            continue;
        if (manifest_parse(a, agreed->file, agreed->manifest_text, agreed->manifest_len, m, e) < 0)
            return -1;
        bind_all(a, m,
                 &(struct owner){ agreed->folder, agreed->folder ? NULL : m->name.text, agreed->author },
                 out);
    }
    return 0;
}

/* What is installed stays agreed to when another capsule of its name has been run since. */
static int find_installed(struct arena *a, binding_vec *out, struct err *e) {
    name_vec names = { 0 };
    AUTO_FD int home = home_open(a, NULL, e);
    if (home < 0 || installed_names(a, home, &names, e) < 0)
        return -1;
    VEC_FOR (name, &names) {
        struct target *target = ARENA_NEW(a, struct target);
        int found = target_open_installed(a, name, NULL, 0, target, e);
        if (found < 0)
            return -1;
        const struct owner user = target_owner(target);
        if (found)
            bind_all(a, &target->manifest, &user, out);
    }
    return 0;
}

static bool receives(const struct binding *binding, const struct secret *secret, const secret_vec *all) {
    if (!text_equal(binding->name, secret->name))
        return false;
    VEC_FOR (own, all)
        if (text_equal(own->name, binding->name) && owner_equal(&own->owner, &binding->user))
            return own == secret;
    return owner_is_general(&secret->owner);
}

int secret_list_run(const struct args *args, struct err *e) {
    struct arena *a = args->arena;
    secret_vec all = { 0 };
    binding_vec bindings = { 0 };
    if (secret_list(a, &all, e) < 0 || find_agreed(a, &bindings, e) < 0 ||
        find_installed(a, &bindings, e) < 0)
        return -1;
    AUTO_JSON json_t *array = json_array();
    AUTO_BUF struct buf out = { 0 };
    VEC_FOR (secret, &all) {
        json_t *users = json_array();
        text_printf(&out, "%s, for %s\n", secret->name, owner_text(a, &secret->owner));
        VEC_FOR (binding, &bindings) {
            if (!receives(binding, secret, &all))
                continue;
            json_array_append_new(users, owner_json(a, &binding->user));
            text_printf(&out, "  agreed for %s\n", owner_text(a, &binding->user));
        }
        json_array_append_new(array, json_pack("{so so so}", "name", json_text(secret->name), "for",
                                               owner_json(a, &secret->owner), "agreed", users));
    }
    if (args_has(args, "json"))
        json_print(json_incref(array));
    else if (all.len > 0)
        report_print(&out);
    else
        err_say("no secret is set; 'ambit secret set NAME' sets one");
    return EXIT_SUCCESS;
}
