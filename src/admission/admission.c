#include "admission/admission.h"

#include <errno.h>
#include <inttypes.h>

#include "base/text.h"
#include "cli/changes.h"
#include "cli/report.h"
#include "compare/bound.h"
#include "compare/suppose.h"
#include "store/trust.h"

static int check_limits(const struct settings *settings, const struct target *target, struct err *e) {
    const struct authority *authority = &target->manifest.authority;
    if (authority->allow.len + authority->deny.len > settings->rule_limit)
        return err_set(e, "the manifest has more rules than the limit of %" PRIu64 " in " SETTINGS_FILE,
                       settings->rule_limit);
    if (target->manifest_len > settings->limits.manifest_bytes)
        return err_set(e, "the manifest is larger than the limit of %" PRIu64 " bytes in " SETTINGS_FILE,
                       settings->limits.manifest_bytes);
    return 0;
}

static int check_signer(struct arena *a, bool strict, const struct terms *terms, const struct target *target,
                        struct err *e) {
    const char *name = target->manifest.name.text;
    const char *by = strict ? "--strict" : SETTINGS_FILE;
    struct trust trust;
    if (!target->is_signed) {
        if (!strict && terms->require == REQUIRE_NOTHING)
            return 0;
        err_fill(e, EPERM, "'%s' is unsigned, and %s requires a signature", name, by);
        return err_hint(e, "its author can sign it with 'ambit build --key' or 'ambit sign'");
    }
    if (trust_load(a, &target->signer, &trust, e) < 0)
        return -1;
    if (trust.is_revoked) {
        err_fill(e, EPERM, "'%s' is signed by the revoked key %s", name,
                 public_key_fingerprint(a, &trust.key));
        return err_hint(e, "get a version that is signed by another key");
    }
    if ((!strict && terms->require != REQUIRE_TRUSTED) || trust_covers(&trust, &target->manifest.name))
        return 0;
    err_fill(e, EPERM, "the signer %s is not trusted for '%s', as %s requires",
             public_key_fingerprint(a, &trust.key), name, by);
    return err_hint(e, "if it should be: ambit trust add KEY.pub --for %s", name);
}

int admission_check_standing(struct arena *a, const struct settings *settings, const struct target *target,
                             struct err *e) {
    return check_limits(settings, target, e) < 0
               ? -1
               : check_signer(a, false, settings_for(settings, &target->manifest.name), target, e);
}

/* The signer that a replacement must have. An installed version may release its successor from that. */
static int check_pin(const struct args *args, const struct admission *ad, const struct agreement *agreement,
                     struct err *e) {
    const struct author author = target_author(ad->target);
    const struct author pin =
        ad->installed && ad->installed->is_signed ? target_author(ad->installed) : agreement->pin;
    bool released =
        ad->installed && ad->installed->is_signed && !ad->installed->manifest.update.signed_by_same;
    if (ad->purpose == ADMIT_RUN || !pin.is_signed || released || author_equal(&pin, &author) ||
        args_has(args, "new-signer"))
        return 0;
    err_fill(e, EPERM, "the name '%s' is pinned to the signer %s, but this capsule's signer is %s",
             ad->target->manifest.name.text, author_text(args->arena, &pin),
             author_text(args->arena, &author));
    return err_hint(e, "if the author really changed keys, add --new-signer");
}

static bool is_alarming(struct arena *a, const struct rule *rule, const struct anchors *anchors) {
    const char *path = path_target_expand(a, &rule->path, anchors);
    return path && (severity_of_rule(rule, anchors) == SEVERITY_CRITICAL ||
                    severity_reaches_secrets(path, rule->path.tree, anchors));
}

/* Agreeing to "$PWD" in a project is not agreeing to it in a home. `agreed_in` is where this very manifest
 * was agreed to, or NULL. */
static void weigh_place(struct arena *a, const struct admission *ad, const char *agreed_in,
                        struct question *q) {
    const struct anchors *here = &ad->context.setting.anchors;
    const struct anchors anywhere = { here->home, "/nowhere" };
    if (!here->pwd || (agreed_in && text_equal(agreed_in, here->pwd)))
        return;
    VEC_FOR (rule, &ad->target->manifest.authority.allow) {
        if (rule->scheme != SCHEME_FILE || rule->path.anchor != ANCHOR_PWD || !is_alarming(a, rule, here) ||
            is_alarming(a, rule, &anywhere))
            continue;
        if (!q->is_needed) /* shown in full, as if for the first time */
            diff_manifests(a, NULL, &ad->target->manifest, &ad->context, &q->diff);
        VEC_PUSH(a, &q->diff.warnings,
                 arena_printf(a, "in '%s', \"%s\" reaches secrets or code that the host runs", here->pwd,
                              rule_text(a, rule)));
        q->is_needed = true;
    }
}

/* The version that an update is measured against. */
struct predecessor {
    const char *text; /* NULL if there is none */
    size_t len;
    struct manifest manifest;
};

static bool has_basis(struct arena *a, const struct agreement *agreement, const char *text, size_t len) {
    return agreement->basis && text_equal(agreement->basis_of, digest_text_of(a, text, len));
}

/* Against what was last agreed to. Only an installed version can waive confirmation. */
static int weigh_agreement(struct arena *a, const struct admission *ad, struct terms terms,
                           const struct agreement *agreement, struct predecessor *before,
                           struct question *out, struct err *e) {
    if (before->text &&
        manifest_parse(a, agreement->file, before->text, before->len, &before->manifest, e) < 0)
        return -1;
    const struct author *previous =
        agreement->manifest_text && agreement->author.is_signed ? &agreement->author : &agreement->pin;
    terms.allow_unconfirmed = false;
    *out = consent_weigh(a, &terms, before->text ? &before->manifest : NULL, before->text ? NULL : previous,
                         ad->target, &ad->context);
    return 0;
}

/* An update that passed unasked may still reach more in this working directory, or with today's links. */
static int weigh_basis(struct arena *a, const struct admission *ad, struct terms terms,
                       const struct agreement *agreement, struct question *out, struct err *e) {
    struct manifest basis;
    if (manifest_parse(a, agreement->file, agreement->basis, strlen(agreement->basis), &basis, e) < 0)
        return -1;
    const struct manifest before = diff_with_paths_of(a, &ad->target->manifest, &basis);
    terms.allow_unconfirmed = false;
    const char *pwd = ad->context.setting.anchors.pwd;
    struct diff_context context = ad->context;
    context.is_text_settled = true; /* by each install since */
    struct question q = consent_weigh(a, &terms, &before, NULL, ad->target, &context);
    VEC_PUSH(a, &q.diff.warnings,
             arena_printf(a, "this update was not asked about, and in '%s' it reaches more than version %s",
                          pwd ? pwd : "/", basis.version.text));
    *out = q.is_needed ? q : *out;
    return 0;
}

static int weigh(struct arena *a, struct admission *ad, const struct terms *terms,
                 const struct agreement *agreement, struct question *out, struct err *e) {
    const struct target *target = ad->target;
    const struct author author = target_author(target);
    bool agreed = agreement->manifest_text && author_equal(&agreement->author, &author);
    bool same = agreed && agreement->manifest_len == target->manifest_len &&
                memcmp(agreement->manifest_text, target->manifest_text, target->manifest_len) == 0;
    bool settled = ad->purpose == ADMIT_RUN && (same || target->kind == TARGET_INSTALLED);
    struct predecessor before = { agreed ? agreement->manifest_text : NULL, .len = agreement->manifest_len };
    *out = (struct question){ 0 };
    if (settled)
        before = (struct predecessor){ target->manifest_text, .len = target->manifest_len };
    else if (weigh_agreement(a, ad, *terms, agreement, &before, out, e) < 0)
        return -1;
    if (ad->installed && (!agreed || out->is_needed)) {
        /* What an unsigned version may do says nothing about a signer who appears later. */
        const struct target *old = ad->installed;
        const struct author current = target_author(old);
        before = (struct predecessor){ old->manifest_text, old->manifest_len, old->manifest };
        if (!out->is_needed || current.is_signed || !target->is_signed)
            *out = consent_weigh(a, terms, &old->manifest, &current, target, &ad->context);
    }
    bool passes = before.text && !out->is_needed && !out->is_waived;
    ad->basis = passes && out->diff.changes_paths ? arena_strndup(a, before.text, before.len) : NULL;
    if (passes && has_basis(a, agreement, before.text, before.len)) {
        ad->basis = agreement->basis;
        if (ad->workload && weigh_basis(a, ad, *terms, agreement, out, e) < 0)
            return -1;
    }
    weigh_place(a, ad, same ? agreement->anchors.pwd : NULL, out);
    return 0;
}

/* The rules for writable trees that are not on record, less those that a deny cancels. */
static rule_vec find_writable(struct arena *a, const struct admission *ad, struct agreement agreement) {
    struct manifest manifest = ad->target->manifest;
    rule_vec live = { 0 };
    agreement.writable.cap = agreement.writable.len; /* the list is shared */
    struct agreement unfiltered = agreement;
    if (!agreement_note_writable(a, &unfiltered, &manifest.authority.allow))
        return live;
    AUTO_ARENA struct arena scratch = { 0 };
    manifest.authority.deny = rules_joined(&scratch, &manifest.authority.deny, &ad->context.added.deny);
    const struct path_table table = suppose_table(&scratch, &manifest, &ad->context.setting, false, NULL);
    VEC_FOR (row, &table.rows)
        if (row_grants(row) && (row->actions & ACTION_WRITE))
            VEC_PUSH(a, &live, *row->rule);
    live = table.gave_up ? manifest.authority.allow : live;
    return agreement_note_writable(a, &agreement, &live) ? live : (rule_vec){ 0 };
}

static struct diff_context context_of(struct arena *a, const struct workload *workload,
                                      const struct terms *terms) {
    return (struct diff_context){ plan_setting(&workload->request),
                                  .added = { workload->typed.allow,
                                             rules_joined(a, &workload->typed.deny, &terms->deny) } };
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
                                 context_of(a, workload, terms) };
    return bound_check(&bound, &workload->manifest, table, e);
}

int admission_load(struct arena *a, const struct target *target, struct agreement *out, struct err *e) {
    return agreement_load(a, &target->manifest.name, target->folder, out, e);
}

/* A first version that raises no question leaves no answer to measure the next against. That matters if it
 * hides something, and the user has agreed to it all the same. */
static bool is_worth_recording(const struct args *args, const struct manifest *manifest) {
    bool hides = authority_mentions(&manifest->authority, SCHEME_APPDATA);
    VEC_FOR (rule, &manifest->authority.deny)
        hides |= rule_names_path(rule);
    return hides && args_has(args, "yes");
}

int admission_check(const struct args *args, struct admission *ad, struct err *e) {
    static const char *const verbs[] = { [ADMIT_RUN] = "Run?",
                                         [ADMIT_INSTALL] = "Install?",
                                         [ADMIT_ROLLBACK] = "Roll back?",
                                         [ADMIT_UPGRADE] = "Upgrade?" };
    struct arena *a = args->arena;
    struct settings loaded;
    struct agreement agreement = ad->agreement ? *ad->agreement : (struct agreement){ 0 };
    struct question question;
    if (!ad->settings && settings_load(a, &loaded, e) < 0)
        return -1;
    const struct settings *settings = ad->settings ? ad->settings : &loaded;
    const struct terms *terms = settings_for(settings, &ad->target->manifest.name);
    if (check_limits(settings, ad->target, e) < 0 ||
        check_signer(a, args_has(args, "strict"), terms, ad->target, e) < 0 ||
        (!ad->agreement && admission_load(a, ad->target, &agreement, e) < 0) ||
        check_pin(args, ad, &agreement, e) < 0)
        return -1;
    ad->context =
        ad->workload ? context_of(a, ad->workload, terms)
                     : consent_context(terms, ad->target, (struct anchors){ .home = report_anchors(a).home });
    ad->context.setting.once_writable = agreement.writable;
    if (weigh(a, ad, terms, &agreement, &question, e) < 0)
        return -1;
    ad->was_asked = question.is_needed;
    if (ad->was_asked || args_has(args, "yes") || (args_has(args, "accept") && !args_repeats(args, "accept")))
        ad->basis = NULL; /* the user agrees to this very version */
    if (ad->workload)
        ad->workload->basis = ad->basis;
    ad->writable = find_writable(a, ad, agreement);
    ad->has_news = ad->purpose != ADMIT_RUN || ad->was_asked || ad->writable.len ||
                   (!agreement.manifest_text && is_worth_recording(args, &ad->target->manifest));
    return consent_obtain(args, ad->target, &question, verbs[ad->purpose]);
}

int admission_remember(const struct args *args, const struct admission *ad, struct store *store,
                       struct err *e) {
    struct arena *a = args->arena;
    const struct target *target = ad->target;
    struct agreement agreement;
    if (!ad->has_news)
        return 0;
    if ((store->lock_fd < 0 && store_lock(a, store, e) < 0) || admission_load(a, target, &agreement, e) < 0)
        return -1;
    bool installs = ad->purpose == ADMIT_INSTALL || ad->purpose == ADMIT_ROLLBACK;
    /* What merely ran unasked leaves the earlier answer, so that the next is measured against that too. */
    if (installs || ad->was_asked || !agreement.manifest_text ||
        (ad->purpose == ADMIT_UPGRADE && !ad->basis)) {
        agreement.manifest_text = target->manifest_text;
        agreement.manifest_len = target->manifest_len;
        agreement.author = target_author(target);
        agreement.anchors = ad->context.setting.anchors;
    }
    if (installs ||
        (ad->was_asked && has_basis(a, &agreement, target->manifest_text, target->manifest_len))) {
        agreement.basis = ad->basis;
        agreement.basis_of = digest_text_of(a, target->manifest_text, target->manifest_len);
    }
    agreement_note_writable(a, &agreement, &ad->writable);
    agreement.pin = installs ? agreement.author : agreement.pin;
    AUTO_JSON json_t *body = json_pack(
        "{s:s, s:s, s:s, s:o, s:o, s:b}", "capsule", target->manifest.name.text, "version",
        target->manifest.version.text, "permission_hash", changes_permission_hash(a, &target->manifest),
        "signer", report_signer_json(target->is_signed ? &target->signer : NULL), "folder",
        json_text(target->folder), "asked", ad->was_asked);
    return agreement_save(store, &agreement, &(struct event){ .kind = "consent", .body = body }, e);
}

int admission_forget(struct arena *a, const struct name *name, struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    struct agreement agreement;
    if (store_lock(a, &store, e) < 0 || agreement_load(a, name, NULL, &agreement, e) < 0)
        return -1;
    if (!agreement.manifest_text)
        return 0;
    AUTO_JSON json_t *body = json_pack("{s:s, s:b}", "capsule", name->text, "forgotten", true);
    return agreement_save(&store,
                          &(struct agreement){
                              .file = agreement.file, .pin = agreement.pin, .writable = agreement.writable },
                          &(struct event){ .kind = "consent", .body = body }, e) < 0
               ? -1
               : 1;
}
