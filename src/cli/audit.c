/* ambit audit: checks the receipts and every installed file, and prints the head of the chain. */
#include "store/audit.h"

#include <unistd.h>

#include "base/color.h"
#include "base/text.h"
#include "capsule/progress.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "store/installed.h"

static int examine(struct arena *a, struct audit *audit, struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    AUTO_PROGRESS struct progress progress = progress_new("checking");
    return store_lock(a, &store, e) < 0 ? -1 : audit_store(&store, audit, &progress.meter, e);
}

static void print_json(const struct audit *audit) {
    json_print(json_pack("{sb ss? sI sI sI sI ss? so}", "ok", audit->faults.len == 0, "head", audit->head,
                         "receipts", (json_int_t)audit->receipts, "versions", (json_int_t)audit->versions,
                         "state_files", (json_int_t)audit->state_files, "runs", (json_int_t)audit->runs,
                         "run_head", audit->run_head, "faults", json_texts(&audit->faults)));
}

static void print_text(const struct audit *audit) {
    AUTO_BUF struct buf out = { 0 };
    VEC_FOR (fault, &audit->faults) {
        color_printf(&out, STDOUT_FILENO, COLOR_BAD, "FAULT");
        text_printf(&out, "  %s\n", *fault);
    }
    if (audit->runs)
        buf_printf(&out, "Runs: %zu\n", audit->runs);
    if (audit->run_head)
        buf_printf(&out, "Latest run: %s\n", audit->run_head);
    buf_printf(&out, "Receipts: %zu\nVersions: %zu\nState files: %zu\nFaults: %zu\nHead: %s\n",
               audit->receipts, audit->versions, audit->state_files, audit->faults.len,
               audit->head ? audit->head : "none");
    report_print(&out);
}

/* A hash that was pasted wrongly would match no receipt, and look like tampering. So its form is checked
 * first. */
static int check_head(const char *head, struct err *e) {
    const char *hex = text_after(head, "blake3:") ? text_after(head, "blake3:") : head;
    if (strlen(hex) == 2 * sizeof(struct digest) && !hex[strspn(hex, "0123456789abcdef")])
        return 0;
    err_fill(e, 0, "--expect '%s' is not a head", head);
    return err_hint(
        e, "give all that an earlier audit printed after 'Head:', which is blake3: and 64 hex digits");
}

static int run(const struct args *args, struct err *e) {
    struct name name;
    struct audit audit = { .name = args->operands.len ? &name : NULL,
                           .expected = args_value(args, "expect") };
    if ((audit.name && name_parse(args->operands.items[0], &name, e) < 0) ||
        (audit.expected && check_head(audit.expected, e) < 0))
        return args_misuse(args, e);
    if (examine(args->arena, &audit, e) < 0)
        return -1;
    if (audit.name && !audit.head && !audit.run_head && audit.faults.len == 0)
        return installed_missing(&name, e);
    (args_has(args, "json") ? print_json : print_text)(&audit);
    return audit.faults.len ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct command command_audit = {
    .name = "audit",
    .usage = "[FLAGS] [NAME]",
    .summary = "Check the receipts and the installed files, and print the head of the chain",
    .flags =
        (const struct flag[]){
            { .name = "expect",
              .value = "HEAD",
              .help = "fail unless this earlier head is still in the chain" },
            FLAG_JSON,
            { 0 },
        },
    .max_operands = 1,
    .run = run,
};
