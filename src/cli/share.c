/* ambit share: gives a capsule a file or folder, until it is revoked. */
#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "admission/workload.h"
#include "base/path.h"
#include "base/text.h"
#include "cli/command.h"
#include "grants/handout.h"
#include "plan/host.h"
#include "target/anchors.h"

static int parse(const struct args *args, struct share *share, struct err *e) {
    const char *role = args_value(args, "role");
    const char *expires = args_value(args, "expires");
    uint64_t ms = 0;
    if (!args_has(args, "with") || !args_has(args, "as") || !role)
        return err_set(e, "a share needs --with, --as and --role");
    if (expires && duration_parse(expires, &ms, e) < 0)
        return err_wrap(e, "--expires");
    share->expires_s = ms ? share_expiry(ms) : 0;
    return share_parse_terms(args_value(args, "as"), role, share, e);
}

/* Finds who gets the share. If `word` names both a known capsule and a folder, it means the capsule. */
static int address(struct arena *a, const char *word, struct share *share, struct err *e) {
    struct name name;
    AUTO_TARGET struct target target = { 0 };
    struct stat st;
    if (name_parse(word, &name, e) == 0 && !text_ends_with(word, ".capsule")) {
        int result = handout_address(a, &name, share, e);
        if (result == 0 || e->code != ENOENT || stat(word, &st) < 0)
            return result;
    }
    if (target_open(a, word, 0, NULL, &target, e) < 0)
        return -1;
    const struct owner owner = target_owner(&target);
    share->with = target.manifest.name;
    share->owner_id = owner_id(a, &owner);
    share->with_text = owner_text(a, &owner);
    return 0;
}

/* A capsule that could once write a folder may have left a link there, to have another file shared in its
 * place. So the path may pass only through links that no capsule could have made: those directly in /, and
 * those of root's if the user is not root. */
static int check_links(struct arena *a, const char *typed, const char *real, struct err *e) {
    const char *here = anchors_of_caller(a).pwd;
    const struct host_object object = host_find(a, path_resolve(a, here ? here : "/", typed));
    struct stat st;
    VEC_FOR (link, &object.links) {
        if (!path_parent(a, link->path)[1] ||
            (lstat(link->path, &st) == 0 && st.st_uid == 0 && geteuid() != 0))
            continue;
        err_fill(e, ELOOP, "'%s' is a link, which a program could have made", link->path);
        return err_hint(e, "if you mean '%s', give that", real);
    }
    return text_equal(object.real, real)
               ? 0
               : err_set(e, "'%s' leads through a link to '%s'; give that, if you mean it", typed, real);
}

static int locate(struct arena *a, const char *typed, struct share *share, struct err *e) {
    AUTO_FREE char *real = realpath(typed, NULL);
    struct stat st;
    if (!real || stat(real, &st) < 0)
        return err_sys(e, "cannot share '%s'", typed);
    if (!S_ISDIR(st.st_mode) && !S_ISREG(st.st_mode))
        return err_set(e, "'%s' is neither a file nor a folder", typed);
    if (check_links(a, typed, real, e) < 0)
        return -1;
    share->path = arena_strdup(a, real);
    const struct anchors anchors = anchors_of_caller(a);
    const string_vec states = workload_state_paths(a, &anchors);
    VEC_FOR (state, &states) {
        AUTO_FREE char *place = realpath(*state, NULL);
        if (place && (path_within(place, real) || path_within(real, place))) {
            err_fill(e, EPERM, "'%s' holds, or is part of, Ambit's own state at '%s'", real, place);
            return err_hint(e, "share something that is apart from it");
        }
    }
    return 0;
}

static int run(const struct args *args, struct err *e) {
    struct arena *a = args->arena;
    struct share share = { 0 };
    if (parse(args, &share, e) < 0)
        return args_misuse(args, e);
    if (locate(a, args->operands.items[0], &share, e) < 0 ||
        address(a, args_value(args, "with"), &share, e) < 0 || handout_grant(a, &share, e) < 0)
        return -1;
    err_say("%s can %s " PLAN_SHARED "/%s", share.with_text, share.is_writable ? "read and write" : "read",
            share.label.text);
    puts(share.id);
    return EXIT_SUCCESS;
}

const struct command command_share = {
    .name = "share",
    .usage = "PATH --with NAME --as LABEL --role reader|writer [--expires TIME]",
    .summary = "Give a capsule a file or folder until it is revoked, and print the share's id",
    .flags =
        (const struct flag[]){
            { .name = "with",
              .value = "NAME",
              .help = "an installed or running capsule, or the path of one" },
            { .name = "as", .value = "LABEL", .help = "the capsule sees it at " PLAN_SHARED "/LABEL" },
            { .name = "role", .value = "ROLE", .help = "reader or writer" },
            { .name = "expires", .value = "TIME", .help = "end it after TIME, such as 1h" },
            { 0 },
        },
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
