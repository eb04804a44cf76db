/* The `ambit` that a program finds in its sandbox: the portal's methods, for scripts. It has no authority of
 * its own. */
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/local.h"
#include "base/path.h"
#include "base/text.h"
#include "base/varlink.h"
#include "cli/args/args.h"
#include "plan/plan.h"

/* Takes `parameters`. */
static json_t *ask(const char *method, json_t *parameters, struct err *e) {
    AUTO_JSON json_t *owned = parameters;
    AUTO_FD int portal = owned ? local_connect(AT_FDCWD, PLAN_PORTAL) : -1;
    if (portal >= 0)
        return varlink_ask(portal, method, json_incref(owned), NULL, e);
    if (owned)
        err_fill_errno(e, "cannot reach '" PLAN_PORTAL "'");
    else
        err_fill(e, 0, "the arguments must be UTF-8");
    return NULL;
}

static int print(json_t *text, struct err *e) {
    return !json_is_string(text) || puts(json_string_value(text)) < 0 || fflush(stdout) != 0
               ? err_sys(e, "cannot print the answer")
               : 0;
}

static int run_pick(const struct args *args, struct err *e) {
    const char *kind = args_has(args, "dir") ? "dir" : "file";
    AUTO_JSON json_t *reply =
        ask("org.ambit.powerbox.Pick",
            json_pack("{ss sb sb so}", "kind", kind, "multiple", args_has(args, "multiple"), "write",
                      args_has(args, "write"), "purpose", json_text(args_value(args, "purpose"))),
            e);
    if (!reply && text_equal(e->msg, "org.ambit.powerbox.Refused"))
        return err_set(e, "the request was refused");
    if (!reply && text_equal(e->msg, "org.ambit.powerbox.Denied"))
        return err_set(e, "no rule allows \"powerbox pick %s\"", kind);
    json_t *objects = json_object_get(reply, "objects");
    for (size_t i = 0; i < json_array_size(objects); i++)
        if (print(json_object_get(json_array_get(objects, i), "path"), e) < 0)
            return -1;
    return reply ? EXIT_SUCCESS : -1;
}

static int run_offer(const struct args *args, struct err *e) {
    const char *expires = args_value(args, "expires");
    uint64_t ms = 0;
    if (!args_has(args, "with") || !args_has(args, "as") || !args_has(args, "role")) {
        err_fill(e, 0, "an offer needs --with, --as and --role");
        return args_misuse(args, e);
    }
    if (expires && duration_parse(expires, &ms, e) < 0) {
        err_fill_context(e, "--expires");
        return args_misuse(args, e);
    }
    const char *typed = args->operands.items[0];
    AUTO_FREE char *cwd = getcwd(NULL, 0);
    if (!*typed || (*typed != '/' && !cwd))
        return err_set(e, "cannot tell where '%s' is", typed);
    AUTO_JSON json_t *reply = ask(
        "org.ambit.share.Offer",
        json_pack("{ss ss ss ss so}", "path", path_resolve(args->arena, cwd ? cwd : "/", typed), "with",
                  args_value(args, "with"), "label", args_value(args, "as"), "role", args_value(args, "role"),
                  "seconds", ms ? json_integer((json_int_t)((ms - 1) / 1000) + 1) : json_null()),
        e);
    return reply ? print(json_object_get(reply, "id"), e) : -1;
}

static int run_revoke(const struct args *args, struct err *e) {
    AUTO_JSON json_t *reply =
        ask("org.ambit.share.Revoke", json_pack("{ss}", "id", args->operands.items[0]), e);
    return reply ? EXIT_SUCCESS : -1;
}

static const struct flag pick_flags[] = {
    { .name = "dir", .help = "a folder instead" },
    { .name = "multiple", .help = "one or more" },
    { .name = "write", .help = "to write too; the user may still give it read-only" },
    { .name = "purpose", .value = "TEXT", .help = "tell the user why" },
    { 0 },
};

static const struct flag offer_flags[] = {
    { .name = "with", .value = "NAME", .help = "the capsule that gets it" },
    { .name = "as", .value = "LABEL", .help = "it sees it at " PLAN_SHARED "/LABEL" },
    { .name = "role", .value = "ROLE", .help = "reader or writer" },
    { .name = "expires", .value = "TIME", .help = "end it after TIME, such as 1h" },
    { 0 },
};

static const struct command commands[] = {
    { .name = "pick",
      .usage = "[--dir] [--multiple] [--write] [--purpose TEXT]",
      .summary = "Ask the user for a file, and print its path",
      .flags = pick_flags,
      .run = run_pick },
    { .name = "offer",
      .usage = "PATH --with NAME --as LABEL --role reader|writer [--expires TIME]",
      .summary = "Share a file or folder with another capsule, and print the share's id",
      .flags = offer_flags,
      .min_operands = 1,
      .max_operands = 1,
      .run = run_offer },
    { .name = "revoke",
      .usage = "ID",
      .summary = "End a share that this capsule offered",
      .min_operands = 1,
      .max_operands = 1,
      .run = run_revoke },
};

static int run(const struct command *command, char **words) {
    AUTO_ARENA struct arena a = { 0 };
    struct args args = { .arena = &a, .command = command };
    struct err e;
    int parsed = args_parse(&args, words, &e);
    if (parsed < 0)
        return args_misuse(&args, &e);
    if (parsed > 0) {
        args_print_help(command);
        return EXIT_SUCCESS;
    }
    int status = command->run(&args, &e);
    if (status < 0)
        err_print(&e);
    return status < 0 ? EXIT_FAILURE : status;
}

int main(int argc, char **argv) {
    const char *word = argc > 1 ? argv[1] : "";
    for (size_t i = 0; i < COUNT(commands); i++)
        if (text_equal(word, commands[i].name))
            return run(&commands[i], argv + 2);
    bool is_asked = text_equal(word, "--help") || text_equal(word, "-h");
    FILE *out = is_asked ? stdout : stderr;
    (void)fputs("usage, inside a sandbox: ambit COMMAND\n\n", out);
    for (size_t i = 0; i < COUNT(commands); i++)
        (void)fprintf(out, "  %-7s %s\n", commands[i].name, commands[i].summary);
    return is_asked ? EXIT_SUCCESS : EXIT_USAGE;
}
