/* ambit diff: how the authority of one version differs from another's, and whether that needs consent. */
#include <unistd.h>

#include "admission/consent.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/print/changes.h"
#include "cli/print/destinations.h"
#include "cli/print/report.h"
#include "target/anchors.h"

static int run(const struct args *args, struct err *e) {
    struct arena *a = args->arena;
    struct settings settings;
    AUTO_TARGET struct target old = { 0 };
    AUTO_TARGET struct target new = { 0 };
    if (settings_load(a, &settings, e) < 0 ||
        target_open(a, args->operands.items[0], 0, &settings.limits, &old, e) < 0 ||
        target_open(a, args->operands.items[1], 0, &settings.limits, &new, e) < 0)
        return -1;
    const struct terms *terms = settings_for(&settings, &new.manifest.name);
    struct diff_context context = consent_context(terms, &new, anchors_of_caller(a));
    context.old_folder = old.kind == TARGET_FOLDER && new.kind == TARGET_FOLDER ? old.payload : NULL;
    const struct author previous = target_author(&old);
    struct question question = consent_weigh(a, terms, &old.manifest, &previous, &new, &context);
    struct diff diff = question.diff;
    if (!text_equal(old.manifest.name.text, new.manifest.name.text))
        VEC_PUSH(a, &diff.warnings,
                 arena_printf(a, "the name changed from '%s' to '%s'", old.manifest.name.text,
                              new.manifest.name.text));
    bool confirm = question.is_needed;
    const char *hash = consent_permission_hash(a, &new.manifest);
    if (args_has(args, "json")) {
        json_print(json_pack("{sb sb sb ss so so so}", "confirmation_required", confirm, "expands",
                             diff.expands, "signer_changed", question.signer_changed, "permission_hash", hash,
                             "changes", changes_json(&diff), "warnings", json_texts(&diff.warnings),
                             "secrets", destinations_json(&new.manifest.authority)));
    } else {
        AUTO_BUF struct buf out = { 0 };
        changes_print(&out, STDOUT_FILENO, &diff);
        destinations_print(&out, &new.manifest.authority, "", "\n");
        buf_printf(&out, "Permission hash: %s\nConfirmation required: %s\n", hash, confirm ? "yes" : "no");
        report_print(&out);
    }
    return confirm ? EXIT_CONFIRM : EXIT_SUCCESS;
}

const struct command command_diff = {
    .name = "diff",
    .usage = "OLD NEW",
    .summary = "Show how authority changes between two versions; exit 3 if that needs consent",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .min_operands = 2,
    .max_operands = 2,
    .run = run,
};
