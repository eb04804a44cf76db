/* ambit logs: the output that the latest run of a name kept, a capsule's logs, or a stack's. */
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/command.h"
#include "cli/print/logview.h"
#include "policy/target.h"
#include "stack/file.h"
#include "store/home.h"
#include "store/receipt.h"
#include "store/runcheck.h"

static void print_json(const json_t *body, const struct buf logs[RUNS_STREAMS]) {
    json_t *report = json_pack("{ss}", "run_id", receipt_text(body, "run_id"));
    for (size_t i = 0; i < RUNS_STREAMS; i++) {
        json_t *stream = json_copy(json_object_get(body, runs_streams[i]));
        json_object_set_new(stream, "text", logview_json(&logs[i]));
        json_object_set_new(report, runs_streams[i], stream ? stream : json_null());
    }
    json_print(report);
}

static void print_text(const json_t *body, const struct buf logs[RUNS_STREAMS]) {
    for (size_t i = 0; i < RUNS_STREAMS; i++) {
        AUTO_BUF struct buf shown = { 0 };
        if (isatty(STDOUT_FILENO))
            logview_escape(&shown, &logs[i]);
        else
            buf_add(&shown, buf_text(&logs[i]), logs[i].len);
        (void)fwrite(buf_text(&shown), 1, shown.len, stdout);
        (void)fflush(stdout);
        if (json_is_true(json_object_get(json_object_get(body, runs_streams[i]), "cut")))
            err_say("only the first %zu bytes of %s were kept", logs[i].len, runs_streams[i]);
    }
}

static int print_audited(const struct args *args, const struct name *name, struct buf logs[RUNS_STREAMS],
                         struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    store.arena = args->arena;
    store.home_fd = home_open(args->arena, &store.path, e);
    AUTO_JSON json_t *receipt = store.home_fd < 0 ? NULL : runcheck_latest(&store, name->text, logs, e);
    const json_t *body = json_object_get(receipt, "body");
    if (!receipt)
        return -1;
    if (!json_object_get(body, "stdout") && !json_object_get(body, "stderr")) {
        err_fill(e, ENOMSG, "the latest run of '%s' kept no output", name->text);
        return err_hint(e, "set stdout or stderr to true under [audit] in its manifest");
    }
    (args_has(args, "json") ? print_json : print_text)(body, logs);
    return EXIT_SUCCESS;
}

static int show_audited(const struct args *args, const struct name *name, struct err *e) {
    struct buf logs[RUNS_STREAMS] = { 0 };
    int status = print_audited(args, name, logs, e);
    for (size_t i = 0; i < RUNS_STREAMS; i++)
        buf_done(&logs[i]);
    return status;
}

static int parse_flags(const struct args *args, struct logview *view, struct err *e) {
    const char *tail = args_value(args, "tail");
    struct name service;
    *view = (struct logview){ .service = args->operands.len > 1 ? args->operands.items[1] : NULL,
                              .log = args_value(args, "log"),
                              .tail = tail ? strtoull(tail, NULL, 10) : SIZE_MAX,
                              .follows = args_has(args, "follow"),
                              .is_json = args_has(args, "json") };
    if (tail && (!*tail || tail[strspn(tail, "0123456789")]))
        return err_set(e, "--tail takes a number of lines, not '%s'", tail);
    if (view->log && target_check_label(view->log, e) < 0)
        return err_wrap(e, "--log");
    return view->service ? name_parse(view->service, &service, e) : 0;
}

static bool is_file(const char *path) {
    struct stat st;
    return stat(path, &st) == 0 && S_ISREG(st.st_mode);
}

static int show_stack(const struct args *args, struct logview *view, struct err *e) {
    const char *path = stack_file_locate(args->arena, args->operands.items[0]);
    view->stack = log_stack_id(args->arena, path);
    if (view->log) {
        err_fill(e, 0, "--log goes with a capsule's name, and '%s' is not one", args->operands.items[0]);
        return args_misuse(args, e);
    }
    int found = logview_exists(args->arena, view, e);
    if (found == 0 && !is_file(path)) {
        err_fill(e, ENOENT, "there is no stack file '%s'", path);
        err_fill_hint(e, "name a stack, or a capsule by the name in its manifest");
        return args_misuse(args, e);
    }
    if (found == 0 && !view->follows) {
        err_fill(e, ENOENT, "no output of '%s' is stored", view->service ? view->service : path);
        return err_hint(e, "'ambit up' stores what each service prints, and --follow waits for it");
    }
    return found < 0 ? -1 : logview_show(args->arena, view, e);
}

static int show_named(const struct args *args, const struct name *name, struct logview *view, struct err *e) {
    bool is_plain = !view->follows && !view->log && !args_has(args, "tail");
    if (is_plain && show_audited(args, name, e) == EXIT_SUCCESS)
        return EXIT_SUCCESS;
    if (is_plain && e->code != ENOENT && e->code != ENOMSG)
        return -1;
    struct err trouble;
    view->name = name->text;
    int found = logview_exists(args->arena, view, is_plain ? &trouble : e);
    if (found == 0 && !view->log && is_file(stack_file_locate(args->arena, name->text)))
        return show_stack(args, view, e);
    if (found < 0 || (found == 0 && is_plain))
        return -1;
    if (found == 0 && !view->follows) {
        err_fill(e, ENOENT, "'%s' has no such stored log", name->text);
        return err_hint(e, "a 'log write' rule makes one, and so does running as a service of a stack");
    }
    if (found == 0)
        err_say("waiting for '%s' to write a log", name->text);
    return logview_show(args->arena, view, e);
}

static int run(const struct args *args, struct err *e) {
    struct logview view;
    struct name name;
    if (parse_flags(args, &view, e) < 0)
        return args_misuse(args, e);
    if (!view.service && name_parse(args->operands.items[0], &name, e) == 0)
        return show_named(args, &name, &view, e);
    return show_stack(args, &view, e);
}

const struct command command_logs = {
    .name = "logs",
    .usage = "[FLAGS] NAME\n       ambit logs [FLAGS] STACK [SERVICE]",
    .summary = "Show the logs or the kept output of a capsule, a service or a stack",
    .flags =
        (const struct flag[]){
            { .name = "follow", .letter = 'f', .help = "go on to show lines as they are stored" },
            { .name = "log", .value = "NAME", .help = "only the log of this 'log' rule" },
            { .name = "tail", .value = "N", .help = "start with the last N lines" },
            FLAG_JSON,
            { 0 },
        },
    .min_operands = 1,
    .max_operands = 2,
    .run = run,
};
