#include "admission/consent.h"

#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/changes.h"
#include "cli/destinations.h"
#include "cli/prompt.h"
#include "compare/secrets.h"
#include "plan/host.h"

/* A ceiling holds rules, so it cannot vouch for a raised limit or a weakened [update]. */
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
    /* No policy waives this. What an unsigned capsule had says nothing about a signer who appears later. */
    bool inherits = before && (!previous || author_equal(previous, &author));
    q.is_needed |=
        q.signer_changed || secrets_expand(inherits ? &before->authority : NULL, &target->manifest.authority);
    return q;
}

static void show(struct arena *a, const struct target *target, const struct question *question,
                 const char *hash) {
    const struct author author = target_author(target);
    AUTO_BUF struct buf text = { 0 };
    text_printf(&text, "%s %s, %s%s\n\n", target->manifest.name.text, target->manifest.version.text,
                author.is_signed ? "signed by " : "unsigned",
                author.is_signed ? author_text(a, &author) : "");
    changes_print(&text, STDERR_FILENO, &question->diff);
    destinations_print(&text, &target->manifest.authority, "", "\n");
    (void)fprintf(stderr, "%sPermission hash: %s\nConfirmation required: yes\n", text.data, hash);
}

static bool is_accepted(const struct args *args, const char *hash) {
    VEC_FOR (accepted, args_values(args, "accept"))
        if (strcasecmp(*accepted, hash) == 0 || strcasecmp(*accepted, strchr(hash, ':') + 1) == 0)
            return true;
    return false;
}

int consent_obtain(const struct args *args, const struct target *target, const struct question *question,
                   const char *verb) {
    /* Where there may be several hashes, each is for one of several questions. */
    bool accepted = args_has(args, "accept") && (question->is_needed || !args_repeats(args, "accept"));
    if (!accepted && (!question->is_needed || args_has(args, "yes")))
        return EXIT_SUCCESS;
    const char *hash =
        question->hash ? question->hash : changes_permission_hash(args->arena, &target->manifest);
    bool matches = is_accepted(args, hash);
    /* The hash says nothing of who signed. */
    if (matches && (!question->signer_changed || args_has(args, "yes") || args_has(args, "new-signer")))
        return EXIT_SUCCESS;
    show(args->arena, target, question, hash);
    if (matches)
        err_say("--accept agrees to the authority, not to another signer; for that, add --new-signer");
    else if (accepted)
        err_say("this is not the authority that --accept names");
    else if (!prompt_is_possible())
        err_say("there is no terminal to ask on; to agree, add --yes, or --accept with the permission hash");
    else if (prompt_confirm(verb))
        return EXIT_SUCCESS;
    return EXIT_CONFIRM;
}
