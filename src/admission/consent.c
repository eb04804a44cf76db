#include "admission/consent.h"

#include <strings.h>

#include "capsule/digest.h"
#include "compare/secrets.h"
#include "plan/host.h"

/* The operator's ceiling lets an update pass unasked if its rules stay within it. A ceiling lists only rules,
 * so an update that raises a limit or weakens [update] is still asked about. */
static bool is_under_ceiling(const struct terms *terms, const struct manifest *before,
                             const struct manifest *after, const struct diff_context *context,
                             const struct diff *diff) {
    VEC_FOR (change, &diff->changes)
        if (change->expands && change->severity >= terms->confirm_update &&
            (change->topic == TOPIC_LIMIT || change->topic == TOPIC_UPDATE))
            return false;
    return terms->ceiling.allow.len > 0 && diff_update_stays_within(before, after, &terms->ceiling, context);
}

struct diff_context consent_context(const struct terms *terms, const struct target *target,
                                    struct anchors anchors) {
    return (struct diff_context){ .setting = { &host_resolver, anchors, target->payload,
                                               .payload_is_verified = target->kind != TARGET_FOLDER },
                                  .added.deny = terms->deny };
}

struct question consent_weigh(struct arena *a, const struct terms *terms, const struct manifest *before,
                              const struct author *previous, const struct target *target,
                              const struct diff_context *context) {
    const struct author author = target_author(target);
    struct question q = { .signer_changed =
                              previous && previous->is_signed && !author_equal(previous, &author) };
    diff_manifests(a, before, &target->manifest, context, &q.diff);
    if (q.signer_changed)
        VEC_PUSH(a, &q.diff.warnings,
                 arena_printf(a, "the signer changed from %s to %s", author_text(a, previous),
                              author_text(a, &author)));
    q.is_needed = q.diff.expands && q.diff.gravest >= (before ? terms->confirm_update : terms->confirm_first);
    q.is_waived = before && terms->allow_unconfirmed && !before->update.confirm_expansion;
    if (q.is_needed && before)
        q.is_needed = !q.is_waived && !is_under_ceiling(terms, before, &target->manifest, context, &q.diff);
    if (q.is_needed && before && terms->ceiling.allow.len)
        VEC_PUSH(
            a, &q.diff.warnings,
            "this is not within the operator's ceiling, in which a wildcard holds no host name, and a folder "
            "nothing that its links lead out to");
    /* A new signer and a new use of a secret are always asked about, whatever the operator's policy says. A
     * capsule by another author, even one that follows an unsigned capsule, must not get the earlier one's
     * secrets unasked, so all its uses count as new. */
    bool inherits = before && (!previous || author_equal(previous, &author));
    q.is_needed |=
        q.signer_changed || secrets_expand(inherits ? &before->authority : NULL, &target->manifest.authority);
    return q;
}

const char *consent_permission_hash(struct arena *a, const struct manifest *manifest) {
    const char *text = diff_permission_text(a, manifest);
    return digest_text_of(a, text, strlen(text));
}

static bool is_accepted(const struct answers *answers, const char *hash) {
    VEC_FOR (accepted, &answers->accepted)
        if (strcasecmp(*accepted, hash) == 0 || strcasecmp(*accepted, strchr(hash, ':') + 1) == 0)
            return true;
    return false;
}

bool consent_is_explicit(const struct answers *answers) {
    return answers->yes || (answers->accepted.len && !answers->is_for_several);
}

int consent_obtain(struct arena *a, const struct answers *answers, const struct target *target,
                   const struct question *question, const char *prompt) {
    /* A single hash must match even if there is no question, since the user named exactly what may run. A
     * list of hashes is checked only against questions, since a capsule that raises none need not be in it.
     */
    bool accepted = answers->accepted.len && (question->is_needed || !answers->is_for_several);
    if (!accepted && (!question->is_needed || answers->yes))
        return EXIT_SUCCESS;
    const char *hash = question->hash ? question->hash : consent_permission_hash(a, &target->manifest);
    bool matches = is_accepted(answers, hash);
    /* Anybody can sign a manifest that has the same hash, so a hash alone does not accept another signer. */
    if (matches && (!question->signer_changed || answers->yes || answers->new_signer))
        return EXIT_SUCCESS;
    answers->show(a, target, question, hash);
    if (matches)
        err_say("--accept agrees to the authority, not to another signer; for that, add --new-signer");
    else if (accepted)
        err_say("this is not the authority that --accept names");
    else if (answers->confirm(prompt))
        return EXIT_SUCCESS;
    return EXIT_CONFIRM;
}
