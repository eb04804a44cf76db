#include "admission/basis.h"

#include "base/text.h"
#include "capsule/digest.h"
#include "compare/bound.h"

bool basis_is_recorded(struct arena *a, const struct agreement *agreement, const char *text, size_t len) {
    return agreement->basis && text_equal(agreement->basis_of, digest_text_of(a, text, len));
}

void basis_record(struct arena *a, struct agreement *agreement, const char *basis,
                  const struct target *target) {
    agreement->basis = basis;
    agreement->basis_of = digest_text_of(a, target->manifest_text, target->manifest_len);
}

int basis_weigh(struct arena *a, struct terms terms, const struct agreement *agreement,
                const struct target *target, struct diff_context context, struct question *out,
                struct err *e) {
    struct manifest basis;
    if (manifest_parse(a, agreement->file, agreement->basis, strlen(agreement->basis), &basis, e) < 0)
        return -1;
    const struct manifest before = diff_with_paths_of(a, &target->manifest, &basis);
    const char *pwd = context.setting.anchors.pwd;
    terms.allow_unconfirmed = false;
    /* Each install since the basis has compared the rules as text. Only what they reach on this host is left.
     */
    context.is_text_settled = true;
    struct question q = consent_weigh(a, &terms, &before, NULL, target, &context);
    VEC_PUSH(a, &q.diff.warnings,
             arena_printf(a, "this update was not asked about, and in '%s' it reaches more than version %s",
                          pwd ? pwd : "/", basis.version.text));
    *out = q.is_needed ? q : *out;
    return 0;
}

int admission_check_table(struct arena *a, const struct workload *workload, const struct path_table *table,
                          struct err *e) {
    struct manifest agreed;
    if (!workload->basis)
        return 0;
    if (manifest_parse(a, "the agreed manifest", workload->basis, strlen(workload->basis), &agreed, e) < 0)
        return -1;
    const struct terms *terms = settings_for(&workload->settings, &workload->manifest.name);
    const struct bound bound = { &agreed, &terms->ceiling, terms->confirm_update,
                                 workload_context(a, workload, terms) };
    return bound_check(&bound, &workload->manifest, table, e);
}
