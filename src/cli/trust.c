/* ambit trust: which signers are trusted, for which names, and which are revoked. */
#include <errno.h>

#include "base/text.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "store/trust.h"

static const char *scope_of(struct arena *a, const struct trust *trust) {
    if (trust->is_revoked)
        return "revoked";
    if (!trust->is_known || trust->for_all)
        return trust->is_known ? "trusted for every name" : "not trusted";
    const char *text = "trusted for";
    VEC_FOR (name, &trust->names)
        text = arena_printf(a, "%s%s %s", text, name == trust->names.items ? "" : ",", *name);
    return text;
}

static int list(const struct args *args, struct err *e) {
    struct arena *a = args->arena;
    trust_vec all = { 0 };
    if (trust_load_all(a, &all, e) < 0)
        return -1;
    AUTO_JSON json_t *array = json_array();
    AUTO_BUF struct buf out = { 0 };
    VEC_FOR (trust, &all) {
        json_array_append_new(array, trust_json(a, trust));
        text_printf(&out, "%s  %s\n", public_key_fingerprint(a, &trust->key), scope_of(a, trust));
    }
    if (args_has(args, "json"))
        json_print(json_incref(array));
    else if (all.len > 0)
        report_print(&out);
    else
        err_say("no signer is trusted; 'ambit trust add KEY.pub' adds one");
    return EXIT_SUCCESS;
}

/* A file, or the fingerprint of a key that is listed. */
static int find_key(struct arena *a, const char *word, struct public_key *out, struct err *e) {
    trust_vec all = { 0 };
    if (!text_after(word, "SHA256:"))
        return public_key_load(word, out, e);
    if (trust_load_all(a, &all, e) < 0)
        return -1;
    VEC_FOR (trust, &all) {
        *out = trust->key;
        if (text_equal(public_key_fingerprint(a, out), word))
            return 0;
    }
    err_fill(e, ENOENT, "no listed key has the fingerprint %s", word);
    return err_hint(e, "give the public key's file; 'ambit inspect --json' prints a capsule's");
}

static bool has(const string_vec *names, const char *name) {
    VEC_FOR (other, names)
        if (text_equal(*other, name))
            return true;
    return false;
}

static int add(const struct args *args, struct trust *trust, struct err *e) {
    const string_vec *names = args_values(args, "for");
    if (trust->is_revoked) {
        err_fill(e, EPERM, "that key is revoked");
        return err_hint(e, "to take the revocation back, 'ambit trust remove' it first");
    }
    trust->is_known = true;
    trust->for_all = names->len == 0;
    if (trust->for_all)
        trust->names.len = 0;
    VEC_FOR (name, names)
        if (!has(&trust->names, *name))
            VEC_PUSH(args->arena, &trust->names, *name);
    return 0;
}

static int withdraw(const struct args *args, struct trust *trust, struct err *e) {
    const string_vec *names = args_values(args, "for");
    string_vec kept = { 0 };
    VEC_FOR (name, names)
        if (!has(&trust->names, *name))
            return err_set(e, "that key is %s, so '%s' cannot be taken from it", scope_of(args->arena, trust),
                           *name);
    if (!trust->is_known) {
        err_fill(e, ENOENT, "that key is not listed");
        return err_hint(e, "'ambit trust list' shows those that are");
    }
    VEC_FOR (name, &trust->names)
        if (names->len > 0 && !has(names, *name))
            VEC_PUSH(args->arena, &kept, *name);
    *trust = (struct trust){ .key = trust->key, .is_known = kept.len > 0, .names = kept };
    return 0;
}

static int revoke_key(const struct args *args, struct trust *trust, struct err *e) {
    if (args_has(args, "for"))
        return err_set(e, "a key is revoked for every name; to limit it, use 'ambit trust remove --for'");
    *trust = (struct trust){ .key = trust->key, .is_known = true, .is_revoked = true };
    return 0;
}

static const struct action_entry {
    const char *word;
    int (*change)(const struct args *, struct trust *, struct err *);
} actions[] = { { "add", add }, { "remove", withdraw }, { "revoke", revoke_key } };

static int change(const struct args *args, const struct action_entry *action, struct err *e) {
    struct arena *a = args->arena;
    AUTO_STORE struct store store = STORE_NONE;
    struct public_key key;
    struct trust trust;
    struct name name;
    VEC_FOR (raw, args_values(args, "for"))
        if (name_parse(*raw, &name, e) < 0)
            return args_misuse(args, e);
    if (find_key(a, args->operands.items[1], &key, e) < 0 || store_lock(a, &store, e) < 0 ||
        trust_load(a, &key, &trust, e) < 0 || action->change(args, &trust, e) < 0 ||
        trust_save(&store, &trust, action->word, e) < 0)
        return -1;
    err_say("%s is now %s", public_key_fingerprint(a, &key), scope_of(a, &trust));
    return EXIT_SUCCESS;
}

static int run(const struct args *args, struct err *e) {
    const char *word = args->operands.items[0];
    if (text_equal(word, "list") && args->operands.len == 1)
        return list(args, e);
    for (size_t i = 0; i < COUNT(actions); i++)
        if (text_equal(word, actions[i].word) && args->operands.len == 2)
            return change(args, &actions[i], e);
    err_fill(e, 0, "trust takes 'list', or 'add', 'remove' or 'revoke' and a public key");
    return args_misuse(args, e);
}

const struct command command_trust = {
    .name = "trust",
    .usage = "add|remove PUB [--for NAME]\n       ambit trust revoke PUB\n       ambit trust list",
    .summary = "Trust, distrust or revoke a signer",
    .flags = (const struct flag[]){ { "for", 0, "NAME", "only for capsules of this name", .repeats = true },
                                    FLAG_JSON,
                                    { 0 } },
    .min_operands = 1,
    .max_operands = 2,
    .run = run,
};
