/* ambit diff: how the authority of one version differs from another's, and whether that needs consent. */
#include "base/text.h"
#include "cli/changes.h"
#include "cli/command.h"
#include "cli/report.h"
#include "cli/target.h"

static bool has_other_signer(const struct target *old, const struct target *new) {
    return old->is_signed && (!new->is_signed || memcmp(&old->signer, &new->signer, sizeof old->signer) != 0);
}

static bool needs_confirmation(const struct diff *diff, bool signer_changed) {
    return signer_changed || (diff->expands && diff->gravest >= SEVERITY_MEDIUM);
}

static const char *signer_of(struct arena *a, const struct target *target) {
    return target->is_signed ? public_key_fingerprint(a, &target->signer) : "none (unsigned)";
}

static void warn_of_identity(struct arena *a, const struct target *old, const struct target *new,
                             struct diff *diff) {
    if (has_other_signer(old, new))
        VEC_PUSH(a, &diff->warnings,
                 arena_printf(a, "the signer changed from %s to %s", signer_of(a, old), signer_of(a, new)));
    if (!text_equal(old->manifest.name.text, new->manifest.name.text))
        VEC_PUSH(a, &diff->warnings,
                 arena_printf(a, "the name changed from '%s' to '%s'", old->manifest.name.text,
                              new->manifest.name.text));
}

static int run(const struct args *args, struct err *e) {
    struct arena *a = args->arena;
    AUTO_TARGET struct target old = { 0 };
    AUTO_TARGET struct target new = { 0 };
    if (target_open(a, args->operands.items[0], 0, NULL, &old, e) < 0 ||
        target_open(a, args->operands.items[1], 0, NULL, &new, e) < 0)
        return -1;
    struct anchors anchors = report_anchors(a);
    struct diff diff;
    diff_manifests(a, &old.manifest, &new.manifest, &anchors, &diff);
    warn_of_identity(a, &old, &new, &diff);
    bool signer_changed = has_other_signer(&old, &new);
    bool confirm = needs_confirmation(&diff, signer_changed);
    const char *hash = changes_permission_hash(a, &new.manifest);
    if (args_has(args, "json")) {
        json_print(json_pack("{sb sb sb ss so so}", "confirmation_required", confirm, "expands", diff.expands,
                             "signer_changed", signer_changed, "permission_hash", hash, "changes",
                             changes_json(&diff), "warnings", json_texts(&diff.warnings)));
    } else {
        AUTO_BUF struct buf out = { 0 };
        changes_print(&out, &diff);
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
