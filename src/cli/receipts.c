/* ambit receipts: the history of one name, or of what concerns no capsule. */
#include "base/text.h"
#include "cli/command.h"
#include "cli/report.h"
#include "store/history.h"
#include "store/installed.h"
#include "store/receipt.h"

static void print_text(const json_t *receipts) {
    AUTO_BUF struct buf out = { 0 };
    for (size_t i = 0; i < json_array_size(receipts); i++) {
        const json_t *receipt = json_array_get(receipts, i);
        const json_t *body = json_object_get(receipt, "body");
        text_printf(&out, "%s  %-10s %-12s %s\n", receipt_text(body, "time"), receipt_text(receipt, "event"),
                    receipt_text(body, "version"), receipt_text(receipt, "body_hash"));
    }
    report_print(&out);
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
    store_done(&store);
    if (!receipts)
        return -1;
    if (is_named && json_array_size(receipts) == 0)
        return installed_missing(&name, e);
    if (args_has(args, "json"))
        json_print(json_incref(receipts));
    else
        print_text(receipts);
    return EXIT_SUCCESS;
}

const struct command command_receipts = {
    .name = "receipts",
    .usage = "[FLAGS] [NAME]",
    .summary = "Show the receipts of a capsule, or those that concern no capsule",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .max_operands = 1,
    .run = run,
};
