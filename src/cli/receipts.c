/* ambit receipts: the history of one name, or of what concerns no capsule. */
#include "base/text.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "store/history.h"
#include "store/installed.h"
#include "store/receipt.h"
#include "store/runcheck.h"

static void print_text(const json_t *receipts) {
    AUTO_BUF struct buf out = { 0 };
    for (size_t i = 0; i < json_array_size(receipts); i++) {
        const json_t *receipt = json_array_get(receipts, i);
        const json_t *body = json_object_get(receipt, "body");
        const json_t *pkg = json_object_get(body, "pkg");
        const json_t *exit = json_object_get(body, "exit");
        text_printf(&out, "%s  %-10s %-12s %s", receipt_text(body, "time"), receipt_text(receipt, "event"),
                    receipt_text(pkg ? pkg : body, "version"), receipt_text(receipt, "body_hash"));
        if (exit)
            text_printf(&out, "  %s (%d)", receipt_text(exit, "reason"),
                        (int)json_integer_value(json_object_get(exit, "code")));
        buf_puts(&out, "\n");
    }
    report_print(&out);
}

static const char *time_at(const json_t *receipts, size_t index) {
    return receipt_text(json_object_get(json_array_get(receipts, index), "body"), "time");
}

/* Merges the run receipts into `receipts` by time. Each of the two lists keeps its own order. */
static int merge_runs(const struct store *store, const struct name *name, json_t *receipts, struct err *e) {
    string_vec faults = { 0 };
    AUTO_JSON json_t *runs = runcheck_chain(store, name->text, false, &faults, e);
    if (!runs)
        return -1;
    for (size_t i = 0, at = 0; i < json_array_size(runs); i++) {
        while (at < json_array_size(receipts) && strcmp(time_at(receipts, at), time_at(runs, i)) <= 0)
            at++;
        json_array_insert(receipts, at++, json_array_get(runs, i));
    }
    if (faults.len == 0)
        return 0;
    err_fill(e, 0, "%s", faults.items[0]);
    err_fill_hint(e, "only the good run receipts are shown; 'ambit audit %s' lists the damage", name->text);
    err_print(e);
    return EXIT_FAILURE;
}

static int run(const struct args *args, struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    struct name name;
    bool is_named = args->operands.len > 0;
    if (is_named && name_parse(args->operands.items[0], &name, e) < 0)
        return args_misuse(args, e);
    if (store_lock(args->arena, &store, e) < 0)
        return -1;
    AUTO_JSON json_t *receipts = history_receipts(&store, is_named ? &name : NULL, e);
    int status = receipts && is_named ? merge_runs(&store, &name, receipts, e) : EXIT_SUCCESS;
    store_done(&store);
    if (!receipts || status < 0)
        return -1;
    if (is_named && status == EXIT_SUCCESS && json_array_size(receipts) == 0)
        return installed_missing(&name, e);
    if (args_has(args, "json"))
        json_print(json_incref(receipts));
    else
        print_text(receipts);
    return status;
}

const struct command command_receipts = {
    .name = "receipts",
    .usage = "[FLAGS] [NAME]",
    .summary = "Show the receipts of a capsule, or those that concern no capsule",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .max_operands = 1,
    .run = run,
};
