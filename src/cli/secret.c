/* ambit secret: sets, lists and removes the operator's secrets. */
#include <errno.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/print/prompt.h"
#include "cli/print/report.h"
#include "compare/secrets.h"
#include "policy/target.h"
#include "store/home.h"
#include "store/secrets.h"
#include "target/anchors.h"
#include "target/target.h"

/* Anybody can make a capsule with a given name, so a secret is never set for a name alone. `word` must be a
 * TARGET, which also gives the signer or the folder. */
static int find_owner(struct arena *a, const char *word, struct owner *out, struct err *e) {
    struct target *target = ARENA_NEW(a, struct target);
    *out = (struct owner){ 0 };
    if (!word)
        return 0;
    if (target_open(a, word, 0, NULL, target, e) < 0)
        return err_wrap(e, "--for");
    *out = target_owner(target);
    return 0;
}

static int read_value(struct arena *a, const char *name, struct buf *value, struct err *e) {
    int result = isatty(STDIN_FILENO) ? prompt_hidden(arena_printf(a, "Value of %s: ", name), value, e)
                                      : fd_read_all(STDIN_FILENO, SECRET_MAX_BYTES, value, e);
    if (result < 0)
        return err_wrap(e, "the value of '%s'", name);
    if (value->len > 0)
        return 0;
    err_fill(e, 0, "the value of '%s' is empty", name);
    return err_hint(e, "give it on standard input: ambit secret set %s < FILE", name);
}

static int set(const struct args *args, const char *name, struct err *e) {
    struct arena *a = args->arena;
    AUTO_SECRET struct buf value = keyfile_secret_new(SECRET_ROOM_BYTES);
    AUTO_STORE struct store store = STORE_NONE;
    struct owner owner;
    if (find_owner(a, args_value(args, "for"), &owner, e) < 0 || read_value(a, name, &value, e) < 0)
        return -1;
    const struct secret secret = secret_of(a, name, &owner);
    if (store_lock(a, &store, e) < 0 || secret_save(&store, &secret, &value, e) < 0)
        return -1;
    err_say("the secret '%s' is set for %s", name, owner_text(a, &owner));
    if (owner.capsule && !owner.author.is_signed)
        err_say("any unsigned capsule can take that name; a signed one, or a folder, cannot be mistaken");
    return EXIT_SUCCESS;
}

/* Says that the user has agreed to let a capsule or folder use the secret of this name. */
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

/* Running another capsule of the same name replaces the recorded answer, but the installed capsule can still
 * use its secrets. So installed capsules are listed too. */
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

/* Shows each secret's scope, and which capsules the user has agreed may use it. It never loads a value. */
static int list(const struct args *args, struct err *e) {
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

static bool is_called(struct arena *a, const struct owner *owner, const char *word) {
    const char *cwd = anchors_of_caller(a).pwd;
    if (owner->folder)
        return text_equal(owner->folder, path_resolve(a, cwd ? cwd : "/", word));
    return owner->capsule && text_equal(owner->capsule, word);
}

/* The capsule that a secret was set for may be gone, or have another signer now. So if `word` does not lead
 * to the secret as a TARGET, it is matched against the names and paths of the stored owners. */
static int find_to_remove(struct arena *a, const char *name, const char *word, secret_vec *out,
                          struct err *e) {
    struct owner owner;
    secret_vec all = { 0 };
    if (find_owner(a, word, &owner, e) == 0) {
        AUTO_SECRET struct buf value = { 0 };
        const struct secret secret = secret_of(a, name, &owner);
        if (secret_load(a, &secret, &value, e) != 0) { /* a damaged one can be removed too */
            VEC_PUSH(a, out, secret);
            return 0;
        }
    }
    if (word && secret_list(a, &all, e) < 0)
        return -1;
    VEC_FOR (secret, &all)
        if (text_equal(secret->name, name) && is_called(a, &secret->owner, word))
            VEC_PUSH(a, out, *secret);
    if (out->len > 0)
        return 0;
    err_fill(e, ENOENT, "there is no secret '%s' for %s", name, word ? word : "general use");
    return err_hint(e, "'ambit secret list' shows each secret, and what to give to --for");
}

static int withdraw(const struct args *args, const char *name, struct err *e) {
    struct arena *a = args->arena;
    AUTO_STORE struct store store = STORE_NONE;
    secret_vec found = { 0 };
    if (store_lock(a, &store, e) < 0 || find_to_remove(a, name, args_value(args, "for"), &found, e) < 0)
        return -1;
    VEC_FOR (secret, &found) {
        if (secret_remove(&store, secret, e) < 0)
            return -1;
        err_say("the secret '%s' for %s is removed", name, owner_text(a, &secret->owner));
    }
    return EXIT_SUCCESS;
}

static int run(const struct args *args, struct err *e) {
    const string_vec *words = &args->operands;
    bool sets = text_equal(words->items[0], "set");
    if (text_equal(words->items[0], "list") && words->len == 1 && !args_has(args, "for"))
        return list(args, e);
    if (sets && words->len > 1 && (words->len > 2 || strchr(words->items[1], '=')))
        err_fill(e, 0, "the value goes on standard input: other users can see a command's arguments");
    else if (words->len != 2 || !(sets || text_equal(words->items[0], "remove")))
        err_fill(e, 0, "secret takes 'list', or 'set' or 'remove' and a name");
    else if (target_check_label(words->items[1], e) == 0)
        return (sets ? set : withdraw)(args, words->items[1], e);
    return args_misuse(args, e);
}

const struct command command_secret = {
    .name = "secret",
    .usage = "set|remove NAME [--for CAPSULE]\n       ambit secret list",
    .summary = "Set a secret from standard input, remove one, or list them",
    .flags = (const struct flag[]){ { .name = "for",
                                      .value = "CAPSULE",
                                      .help = "only for this installed name, capsule file or folder" },
                                    FLAG_JSON,
                                    { 0 } },
    .min_operands = 1,
    .max_operands = SIZE_MAX, /* a value typed here by mistake is not to be quoted back */
    .run = run,
};
