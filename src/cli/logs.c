/* ambit logs: the output that the latest run of a name kept. */
#include <unistd.h>

#include "base/text.h"
#include "cli/command.h"
#include "cli/report.h"
#include "store/home.h"
#include "store/receipt.h"
#include "store/runcheck.h"

/* Keeps lines and tabs. */
static void escape(struct buf *out, const struct buf *log) {
    AUTO_BUF struct buf piece = { 0 };
    for (size_t at = 0; at < log->len; at++) {
        size_t len = strcspn(log->data + at, "\n\t");
        buf_truncate(&piece, 0);
        buf_add(&piece, log->data + at, len);
        text_escape(out, buf_text(&piece));
        at += len;
        if (at < log->len && log->data[at])
            buf_add(out, log->data + at, 1);
        else if (at < log->len)
            buf_puts(out, "\\x00");
    }
}

/* json_text(), for bytes that may hold NULs. */
static json_t *log_json(const struct buf *log) {
    AUTO_BUF struct buf valid = { 0 };
    for (size_t at = 0; at < log->len; at += strlen(log->data + at) + 1) {
        AUTO_JSON json_t *piece = json_text(log->data + at);
        buf_add(&valid, json_string_value(piece),
                json_string_length(piece) + (at + strlen(log->data + at) < log->len));
    }
    return json_stringn_nocheck(buf_text(&valid), valid.len);
}

static void print_json(const json_t *body, const struct buf logs[RUNS_STREAMS]) {
    json_t *report = json_pack("{ss}", "run_id", receipt_text(body, "run_id"));
    for (size_t i = 0; i < RUNS_STREAMS; i++) {
        json_t *stream = json_copy(json_object_get(body, runs_streams[i]));
        json_object_set_new(stream, "text", log_json(&logs[i]));
        json_object_set_new(report, runs_streams[i], stream ? stream : json_null());
    }
    json_print(report);
}

static void print_text(const json_t *body, const struct buf logs[RUNS_STREAMS]) {
    for (size_t i = 0; i < RUNS_STREAMS; i++) {
        AUTO_BUF struct buf shown = { 0 };
        if (isatty(STDOUT_FILENO))
            escape(&shown, &logs[i]);
        else
            buf_add(&shown, buf_text(&logs[i]), logs[i].len);
        (void)fwrite(buf_text(&shown), 1, shown.len, stdout);
        (void)fflush(stdout);
        if (json_is_true(json_object_get(json_object_get(body, runs_streams[i]), "cut")))
            err_say("only the first %zu bytes of %s were kept", logs[i].len, runs_streams[i]);
    }
}

static int show(const struct args *args, const struct name *name, struct buf logs[RUNS_STREAMS],
                struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    store.arena = args->arena;
    store.home_fd = home_open(args->arena, &store.path, e);
    AUTO_JSON json_t *receipt = store.home_fd < 0 ? NULL : runcheck_latest(&store, name->text, logs, e);
    const json_t *body = json_object_get(receipt, "body");
    if (!receipt)
        return -1;
    if (!json_object_get(body, "stdout") && !json_object_get(body, "stderr")) {
        err_fill(e, 0, "the latest run of '%s' kept no output", name->text);
        return err_hint(e, "set stdout or stderr to true under [audit] in its manifest");
    }
    (args_has(args, "json") ? print_json : print_text)(body, logs);
    return EXIT_SUCCESS;
}

static int run(const struct args *args, struct err *e) {
    struct name name;
    struct buf logs[RUNS_STREAMS] = { 0 };
    if (name_parse(args->operands.items[0], &name, e) < 0)
        return args_misuse(args, e);
    int status = show(args, &name, logs, e);
    for (size_t i = 0; i < RUNS_STREAMS; i++)
        buf_done(&logs[i]);
    return status;
}

const struct command command_logs = {
    .name = "logs",
    .usage = "[FLAGS] NAME",
    .summary = "Show the output that the latest run of a capsule kept",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
