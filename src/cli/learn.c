/* ambit learn: writes a manifest from a watched run, a log of strace or a program file. */
#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/dir.h"
#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "capsule/output.h"
#include "cli/command.h"
#include "cli/print/changes.h"
#include "cli/print/report.h"
#include "learn/elf.h"
#include "learn/fold.h"
#include "learn/merge.h"
#include "learn/strace.h"
#include "learn/watch.h"
#include "policy/limits.h"
#include "target/anchors.h"

/* Where the manifest goes, and what is there already. */
struct destination {
    const char *path; /* NULL for stdout */
    struct output output;
    struct buf old_text;
    struct manifest old;
    struct stat old_st;
    struct fold_setting setting;
};

static void destination_done(struct destination *d) {
    output_done(&d->output);
    buf_done(&d->old_text);
}

/* The destination is opened before the run, so that a long run is not wasted on a file that cannot be
 * written. */
static int destination_open(struct arena *a, struct destination *d, struct err *e) {
    const char *folder = path_parent(a, d->path[0] == '/' ? d->path : arena_printf(a, "./%s", d->path));
    bool exists = stat(d->path, &d->old_st) == 0;
    if (exists && !S_ISREG(d->old_st.st_mode)) {
        err_fill(e, EINVAL, "cannot write '%s': it is not a regular file", d->path);
        return err_hint(e, "name the manifest itself, such as DIR/" MANIFEST_FILE ", or drop -o to print it");
    }
    AUTO_FD int folder_fd = dir_ensure(AT_FDCWD, folder, 0777, e);
    if (folder_fd < 0 ||
        (exists && fd_read_file(AT_FDCWD, d->path, LIMIT_MANIFEST_BYTES, &d->old_text, e) < 0))
        return -1;
    if (d->old_text.len) {
        if (manifest_parse(a, d->path, d->old_text.data, d->old_text.len, &d->old, e) < 0)
            return -1;
        d->setting.old = &d->old;
    }
    AUTO_FREE char *real = realpath(folder, NULL);
    if (!real)
        return err_sys(e, "cannot resolve '%s'", folder);
    d->setting.folder = arena_strdup(a, real);
    if (output_open(a, path_join(a, real, path_name(arena_printf(a, "/%s", d->path))), &d->output, e) < 0)
        return -1;
    if (exists && fchmod(d->output.fd, d->old_st.st_mode & 0777) < 0)
        return err_sys(e, "cannot keep the mode of '%s'", d->path);
    return 0;
}

static int gather(const struct args *args, struct observations *observations, struct fold_setting *setting,
                  struct err *e) {
    if (args_has(args, "strace"))
        return strace_read(observations, args_value(args, "strace"), e);
    if (args_has(args, "elf")) {
        AUTO_BUF struct buf hardening = { 0 };
        if (elf_learn(observations, args_value(args, "elf"), &hardening, e) < 0)
            return -1;
        (void)fputs(buf_text(&hardening),
                    args_has(args, "output") && !args_has(args, "json") ? stdout : stderr);
        return 0;
    }
    err_say("this run is not confined: the program has all of your authority while it is watched");
    setting->environment = environ;
    return watch_command(observations, &args->rest, e);
}

static void report_json(struct arena *a, const struct destination *d, const struct draft *draft,
                        const char *text, const struct diff *diff) {
    json_t *rules = json_array();
    VEC_FOR (line, &draft->rules)
        json_array_append_new(rules, json_pack("{so so}", "rule", json_text(rule_text(a, &line->rule)),
                                               "comment", json_text(line->comment)));
    json_print(json_pack("{so so so so so}", "file", json_text(d->path), "manifest", json_text(text), "rules",
                         rules, "notes", json_texts(&draft->notes), "changes", changes_json(diff)));
}

static void report_text(const struct destination *d, struct buf *text, const struct diff *diff) {
    AUTO_BUF struct buf out = { 0 };
    if (!d->path) {
        report_print(text);
    } else if (!d->setting.old) {
        err_say("wrote %s", d->path);
    } else if (text_equal(buf_text(text), buf_text(&d->old_text))) {
        err_say("%s needs no new rule", d->path);
    } else {
        changes_print(&out, STDOUT_FILENO, diff);
        report_print(&out);
        err_say("added to %s", d->path);
    }
}

static int deliver(const struct args *args, struct destination *d, const struct draft *draft, struct err *e) {
    struct arena *a = args->arena;
    AUTO_BUF struct buf text = { 0 };
    struct manifest learned;
    if (!d->setting.old)
        draft_format(draft, &text);
    else if (merge_manifest(a, d->path, d->old_text.data, d->old_text.len, draft, &text, e) < 0)
        return -1;
    if (manifest_parse(a, "the learned manifest", text.data, text.len, &learned, e) < 0)
        return -1;
    if (d->path && !text_equal(buf_text(&text), buf_text(&d->old_text)) &&
        (fd_write_all(d->output.fd, text.data, text.len, e) < 0 || output_commit(&d->output, e) < 0))
        return -1;
    const struct anchors anchors = anchors_of_caller(a);
    struct diff diff;
    diff_manifests(a, d->setting.old, &learned, &(struct diff_context){ .setting.anchors = anchors }, &diff);
    if (args_has(args, "json"))
        report_json(a, d, draft, buf_text(&text), &diff);
    else
        report_text(d, &text, &diff);
    return 0;
}

static int run(const struct args *args, struct err *e) {
    if ((args->rest.len > 0) + args_has(args, "strace") + args_has(args, "elf") != 1) {
        err_fill(e, 0, "learn from one thing: -- CMD, --strace LOG or --elf FILE");
        return args_misuse(args, e);
    }
    const struct anchors anchors = anchors_of_caller(args->arena);
    if (!anchors.pwd)
        return err_set(e, "the working directory is gone: change to a folder that exists");
    CLEANUP(destination_done)
    struct destination d = { .path = args_value(args, "output"),
                             .output = OUTPUT_INIT,
                             .setting = { .folder = anchors.pwd, .home = anchors.home } };
    struct observations observations = { .arena = args->arena, .cwd = args->rest.len ? anchors.pwd : NULL };
    if ((d.path && destination_open(args->arena, &d, e) < 0) ||
        gather(args, &observations, &d.setting, e) < 0)
        return -1;
    struct draft draft;
    fold_observations(&observations, &d.setting, &draft);
    VEC_FOR (note, &draft.notes)
        err_say("note: %s", *note);
    return deliver(args, &d, &draft, e);
}

const struct command command_learn = {
    .name = "learn",
    .usage = "[-o FILE] (-- CMD [ARGS] | --strace LOG | --elf FILE)",
    .summary = "Write a manifest from what a trusted program does",
    .flags =
        (const struct flag[]){
            { .name = "output",
              .letter = 'o',
              .value = "FILE",
              .help = "write it there, or add to the one there" },
            { .name = "strace", .value = "LOG", .help = "read the output of strace -f, and run nothing" },
            { .name = "elf", .value = "FILE", .help = "draft from a program file, and run nothing" },
            FLAG_JSON,
            { 0 },
        },
    .takes_rest = true,
    .run = run,
};
