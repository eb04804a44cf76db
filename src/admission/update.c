#include "admission/update.h"

#include <errno.h>

#include "base/path.h"
#include "base/text.h"
#include "store/installed.h"
#include "target/target.h"

int update_look(struct arena *a, const struct name *name, const struct version *version,
                const struct target **out, struct err *e) {
    struct target *target = ARENA_NEW(a, struct target);
    int found = target_open_installed(a, name, version, 0, target, e);
    *out = found > 0 ? target : NULL;
    return found < 0 ? -1 : 0;
}

bool update_is_same(const struct target *a, const struct target *b) {
    return a && b ? memcmp(&a->header, &b->header, sizeof a->header) == 0 : a == b;
}

int update_may_go_back(const struct target *installed, struct err *e) {
    const struct manifest *m = &installed->manifest;
    if (m->update.rollback)
        return 0;
    err_fill(e, 0, "%s %s forbids going back: its manifest says [update] rollback = false", m->name.text,
             m->version.text);
    return err_hint(e, "to use another version all the same, run 'ambit uninstall %s' and install that",
                    m->name.text);
}

static int check_order(bool allow_downgrade, const struct target *installed, const struct manifest *next,
                       struct err *e) {
    const struct version *now = &installed->manifest.version;
    if (version_compare(&next->version, now) >= 0)
        return 0;
    if (allow_downgrade)
        return update_may_go_back(installed, e);
    err_fill(e, 0, "going from %s %s to %s is a downgrade", next->name.text, now->text, next->version.text);
    return err_hint(e, "add --allow-downgrade if you mean it");
}

static int refuse_clash(const struct manifest *m, struct err *e) {
    err_fill(e, EEXIST, "a different capsule is installed as %s %s", m->name.text, m->version.text);
    return err_hint(e, "give the new one a version of its own, or add --replace");
}

int update_check_install(struct arena *a, const struct admission *admission, struct update_options options,
                         bool *is_present, struct err *e) {
    const struct target *installed = admission->installed;
    const struct manifest *m = &admission->target->manifest;
    if (installed && check_order(options.allow_downgrade, installed, m, e) < 0)
        return -1;
    const struct target *same_version = NULL;
    if (!options.replace && update_look(a, &m->name, &m->version, &same_version, e) < 0)
        return err_hint(e, "add --replace to install it afresh");
    if (same_version && !update_is_same(same_version, admission->target))
        return refuse_clash(m, e);
    /* Build metadata alone does not make a new version. */
    if (!options.replace && installed && version_compare(&m->version, &installed->manifest.version) == 0 &&
        !text_equal(m->version.text, installed->manifest.version.text))
        return refuse_clash(&installed->manifest, e);
    *is_present = same_version != NULL;
    return 0;
}

int update_check_upgrade(const struct target *running, const struct manifest *next,
                         struct update_options options, struct err *e) {
    const struct manifest *now = &running->manifest;
    if (!text_equal(now->name.text, next->name.text)) {
        err_fill(e, 0, "the service runs '%s', and '%s' is another capsule", now->name.text, next->name.text);
        return err_hint(e, "to change it, edit the stack file and bring the stack up again");
    }
    return check_order(options.allow_downgrade, running, next, e);
}

int update_admit(struct arena *a, const struct answers *answers, struct admission *admission,
                 struct store *store, struct err *e) {
    int status = admission_check(a, answers, admission, e);
    if (status != EXIT_SUCCESS)
        return status;
    const struct target *current = NULL;
    if (store_lock(a, store, e) < 0 ||
        update_look(a, &admission->target->manifest.name, NULL, &current, e) < 0)
        return -1;
    return update_is_same(current, admission->installed) ? EXIT_SUCCESS : UPDATE_AGAIN;
}

json_t *update_receipt_body(const struct store *store, const struct admission *admission) {
    struct arena *a = store->arena;
    const struct target *target = admission->target;
    const struct manifest *m = &target->manifest;
    const char *root = path_join(a, store->path, installed_path(a, &m->name, "versions", &m->version));
    return json_pack(
        "{ss ss? ss ss ss so so}", "version", m->version.text, "previous_version",
        admission->installed ? admission->installed->manifest.version.text : NULL, "bundle_hash",
        target->hash, "manifest_hash", digest_text_of(a, target->manifest_text, target->manifest_len),
        "permission_hash", consent_permission_hash(a, m), "signer",
        public_key_json(target->is_signed ? &target->signer : NULL), "install_root", json_text(root));
}
