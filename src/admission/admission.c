#include "admission/admission.h"

#include <errno.h>
#include <inttypes.h>

#include "base/text.h"
#include "compare/suppose.h"
#include "store/trust.h"
#include "target/anchors.h"

static int expect(const char *flag, const char *wanted, const char *found, struct err *e) {
    if (!wanted || text_equal(wanted, found))
        return 0;
    err_fill(e, 0, "this is not the capsule that --%s names: it has %s, not %s", flag, found, wanted);
    return err_hint(e, "if it was replaced on purpose, export it again, or change the flag");
}

static int check_identity(struct arena *a, const struct admission *ad, struct err *e) {
    const struct target *target = ad->target;
    bool shows_signer = target->is_signed && ad->expected_signer;
    const char *signer = shows_signer ? public_key_fingerprint(a, &target->signer) : "no signer";
    /* A folder's hash covers only its manifest, and its files could be anything. So it matches no real hash.
     */
    const char *hash = target->kind == TARGET_FOLDER ? "no hash" : target->hash;
    return expect("expect-hash", ad->expected_hash, hash, e) < 0
               ? -1
               : expect("expect-signer", ad->expected_signer, signer, e);
}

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

/* Anybody can make a capsule with a given name, so a replacement must have the signer that the name is pinned
 * to. A signed version that is installed can lift that rule for the next one, in its [update] table. */
static int check_pin(struct arena *a, const struct answers *answers, const struct admission *ad,
                     const struct agreement *agreement, struct err *e) {
    const struct author author = target_author(ad->target);
    const struct author pin =
        ad->installed && ad->installed->is_signed ? target_author(ad->installed) : agreement->pin;
    bool released =
        ad->installed && ad->installed->is_signed && !ad->installed->manifest.update.signed_by_same;
    if (ad->purpose == ADMIT_RUN || !pin.is_signed || released || author_equal(&pin, &author) ||
        answers->new_signer)
        return 0;
    err_fill(e, EPERM, "the name '%s' is pinned to the signer %s, but this capsule's signer is %s",
             ad->target->manifest.name.text, author_text(a, &pin), author_text(a, &author));
    return err_hint(e, "if the author really changed keys, add --new-signer");
}

static bool is_alarming(struct arena *a, const struct rule *rule, const struct anchors *anchors) {
    const char *path = path_target_expand(a, &rule->path, anchors);
    return path && (severity_of_rule(rule, anchors) == SEVERITY_CRITICAL ||
                    severity_reaches_secrets(path, rule->path.tree, anchors));
}

/* A rule about "$PWD" that was harmless in a project folder reaches SSH keys when it is run in a home. So
 * Ambit asks again if the working directory makes such a rule dangerous. `agreed_in` is the directory in
 * which the user agreed to this very manifest, or NULL. */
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

/* Compares the target with the manifest that the user last agreed to. Only an installed version can let its
 * updates pass unconfirmed, so that waiver is switched off here. */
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

/* Finds the question to ask, and the basis to hold the target to if there is no question. */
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
        /* The installed version may excuse what the last answer did not cover. But anybody can make an
         * unsigned version, so one cannot cancel a question about a signed capsule. */
        const struct target *old = ad->installed;
        const struct author current = target_author(old);
        before = (struct predecessor){ old->manifest_text, old->manifest_len, old->manifest };
        if (!out->is_needed || current.is_signed || !target->is_signed)
            *out = consent_weigh(a, terms, &old->manifest, &current, target, &ad->context);
    }
    bool passes = before.text && !out->is_needed && !out->is_waived;
    ad->basis = passes && out->diff.changes_paths ? arena_strndup(a, before.text, before.len) : NULL;
    if (passes && basis_is_recorded(a, agreement, before.text, before.len)) {
        ad->basis = agreement->basis;
        if (ad->workload && basis_weigh(a, *terms, agreement, target, ad->context, out, e) < 0)
            return -1;
    }
    weigh_place(a, ad, same ? agreement->anchors.pwd : NULL, out);
    return 0;
}

/* A program can leave links in any tree that it may write, and a later run must not trust them. So each such
 * tree goes on record. Returns the rules that give write access once the denies are applied, or none if all
 * their trees are on record already. */
static rule_vec find_writable(struct arena *a, const struct admission *ad, struct agreement agreement) {
    struct manifest manifest = ad->target->manifest;
    rule_vec live = { 0 };
    agreement.writable.cap = agreement.writable.len; /* so that a push copies the caller's list */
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

static int load_agreement(struct arena *a, const struct target *target, struct agreement *out,
                          struct err *e) {
    return agreement_load(a, &target->manifest.name, target->folder, out, e);
}

/* A first version that raises no question normally leaves no record. If it hides a path, with a deny or with
 * AppData, the next version could then uncover that path unnoticed. So it is recorded if the user said yes to
 * it. */
static bool is_worth_recording(const struct answers *answers, const struct manifest *manifest) {
    bool hides = authority_mentions(&manifest->authority, SCHEME_APPDATA);
    VEC_FOR (rule, &manifest->authority.deny)
        hides |= rule_names_path(rule);
    return hides && answers->yes;
}

int admission_check(struct arena *a, const struct answers *answers, struct admission *ad, struct err *e) {
    static const char *const prompts[] = { [ADMIT_RUN] = "Run?",
                                           [ADMIT_INSTALL] = "Install?",
                                           [ADMIT_ROLLBACK] = "Roll back?",
                                           [ADMIT_UPGRADE] = "Upgrade?" };
    struct settings loaded;
    struct agreement agreement = ad->agreement ? *ad->agreement : (struct agreement){ 0 };
    struct question question;
    if (check_identity(a, ad, e) < 0 || (!ad->settings && settings_load(a, &loaded, e) < 0))
        return -1;
    const struct settings *settings = ad->settings ? ad->settings : &loaded;
    const struct terms *terms = settings_for(settings, &ad->target->manifest.name);
    if (check_limits(settings, ad->target, e) < 0 ||
        check_signer(a, answers->strict, terms, ad->target, e) < 0 ||
        (!ad->agreement && load_agreement(a, ad->target, &agreement, e) < 0) ||
        check_pin(a, answers, ad, &agreement, e) < 0)
        return -1;
    ad->context = ad->workload ? workload_context(a, ad->workload, terms)
                               : consent_context(terms, ad->target,
                                                 (struct anchors){ .home = anchors_of_caller(a).home });
    ad->context.setting.once_writable = agreement.writable;
    if (weigh(a, ad, terms, &agreement, &question, e) < 0)
        return -1;
    ad->was_asked = question.is_needed;
    if (ad->was_asked || consent_is_explicit(answers))
        ad->basis = NULL; /* the user agrees to this very version, so it is not held to an earlier one */
    if (ad->workload)
        ad->workload->basis = ad->basis;
    ad->writable = find_writable(a, ad, agreement);
    ad->has_news = ad->purpose != ADMIT_RUN || ad->was_asked || ad->writable.len ||
                   (!agreement.manifest_text && is_worth_recording(answers, &ad->target->manifest));
    return consent_obtain(a, answers, ad->target, &question, prompts[ad->purpose]);
}

int admission_check_export(struct arena *a, const struct answers *answers, struct admission *ad,
                           struct err *e) {
    int status = admission_check(a, answers, ad, e);
    if (status != EXIT_SUCCESS || !answers->accepted.len)
        return status;
    return consent_obtain(a, answers, ad->target, &(struct question){ .is_needed = true }, "Export?");
}

int admission_remember(struct arena *a, const struct admission *ad, struct store *store, struct err *e) {
    const struct target *target = ad->target;
    struct agreement agreement;
    if (!ad->has_news)
        return 0;
    if ((store->lock_fd < 0 && store_lock(a, store, e) < 0) || load_agreement(a, target, &agreement, e) < 0)
        return -1;
    bool installs = ad->purpose == ADMIT_INSTALL || ad->purpose == ADMIT_ROLLBACK;
    /* A series of small changes, none of them asked about, could add up to a large one. So a version that
     * only ran unasked does not replace the recorded answer, and the next is compared with that answer too.
     */
    if (installs || ad->was_asked || !agreement.manifest_text ||
        (ad->purpose == ADMIT_UPGRADE && !ad->basis)) {
        agreement.manifest_text = target->manifest_text;
        agreement.manifest_len = target->manifest_len;
        agreement.author = target_author(target);
        agreement.anchors = ad->context.setting.anchors;
    }
    if (installs ||
        (ad->was_asked && basis_is_recorded(a, &agreement, target->manifest_text, target->manifest_len)))
        basis_record(a, &agreement, ad->basis, target);
    agreement_note_writable(a, &agreement, &ad->writable);
    agreement.pin = installs ? agreement.author : agreement.pin;
    AUTO_JSON json_t *body = json_pack("{s:s, s:s, s:s, s:o, s:o, s:b}", "capsule",
                                       target->manifest.name.text, "version", target->manifest.version.text,
                                       "permission_hash", consent_permission_hash(a, &target->manifest),
                                       "signer", public_key_json(target->is_signed ? &target->signer : NULL),
                                       "folder", json_text(target->folder), "asked", ad->was_asked);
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
