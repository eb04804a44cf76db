/* ambit upgrade: the question is asked here, on this terminal. The stack then opens the capsule for itself,
 * and takes it only if it is the very one that was agreed to. */

#include "admission/loaded_stack.h"
#include "admission/stack_changes.h"
#include "admission/update.h"
#include "base/path.h"
#include "base/text.h"
#include "cli/args/admission_flags.h"
#include "cli/command.h"
#include "cli/common/remote.h"
#include "store/home.h"
#include "target/anchors.h"

static int describe_running(struct arena *a, const json_t *description, struct target *out, struct err *e) {
    const json_t *manifest = json_object_get(description, "manifest");
    const char *signer =
        json_string_value(json_object_get(json_object_get(description, "identity"), "signer"));
    *out = (struct target){ .manifest_text = json_string_value(manifest),
                            .manifest_len = json_string_length(manifest),
                            .is_signed = signer && *signer };
    if (!out->manifest_text || (out->is_signed && !public_key_from_hex(signer, strlen(signer), &out->signer)))
        return err_set(e, "the stack did not say what is running");
    return manifest_parse(a, MANIFEST_FILE, out->manifest_text, out->manifest_len, &out->manifest, e);
}

/* Reads the stack file again, since the user may have pointed `capsule` at the new version. The running stack
 * keeps the rules, limits, arguments and variables that it started with, so those must not have changed. */
static const struct stack_service *find_service(const struct args *args, const json_t *description,
                                                struct err *e) {
    struct stack_file file;
    const char *name = args->operands.items[1];
    const char *changes = json_string_value(json_object_get(description, "changes"));
    if (stack_file_load(args->arena, args->operands.items[0], &file, e) < 0)
        return NULL;
    VEC_FOR (service, &file.services)
        if (changes && text_equal(service->name.text, name) &&
            text_equal(changes, stack_changes_hash(args->arena, service, &(struct owner){ 0 })))
            return service;
    err_fill(e, 0,
             "the stack file no longer gives %s the rules, limits, arguments and variables that it runs with",
             name);
    err_fill_hint(e, "such a change takes 'ambit down' and 'ambit up'");
    return NULL;
}

/* The stack opens the TARGET from its own folder, where a relative path would mean another file. So a path is
 * made absolute, and an installed name is left as it is. */
static const char *target_word(struct arena *a, const char *typed) {
    const char *here = anchors_of_caller(a).pwd;
    const struct target *installed = NULL;
    struct name name;
    struct err other;
    bool is_name = name_parse(typed, &name, &other) == 0 &&
                   update_look(a, &name, NULL, &installed, &other) == 0 && installed &&
                   !text_ends_with(typed, ".capsule");
    return is_name || *typed == '/' || !here ? typed : path_join(a, here, typed);
}

static int replace(const struct args *args, const struct stack_service *service, const json_t *description,
                   const char *word, struct workload *next, struct err *e) {
    struct arena *a = args->arena;
    const struct answers answers = admission_flags_read(args);
    const struct update_options options = { .allow_downgrade = args_has(args, "allow-downgrade") };
    struct target running;
    if (describe_running(a, description, &running, e) < 0 ||
        update_check_upgrade(&running, &next->manifest, options, e) < 0)
        return -1;
    struct admission admission = {
        .target = &next->target, .installed = &running, .purpose = ADMIT_UPGRADE, .workload = next
    };
    int status = admission_check(a, &answers, &admission, e);
    if (status == EXIT_SUCCESS)
        status = stack_changes_admit(a, &answers, args->operands.items[0], service, next, e);
    if (status != EXIT_SUCCESS)
        return status;
    AUTO_JSON json_t *reply =
        remote_ask(args, "Upgrade",
                   json_pack("{ss so sO so so}", "name", service->name.text, "capsule", json_text(word),
                             "from", json_object_get(description, "identity"), "to",
                             loaded_service_identity(a, &next->target), "basis", json_text(next->basis)),
                   e);
    if (!reply)
        return -1;
    err_say("%s is now %s %s%s", service->name.text, next->manifest.name.text, next->manifest.version.text,
            word == service->capsule ? "" : "; the next 'ambit up' uses what the stack file names");
    AUTO_STORE struct store store = STORE_NONE;
    return admission_remember(a, &admission, &store, e) < 0 ? err_wrap(e, "your answer is not remembered")
                                                            : EXIT_SUCCESS;
}

static int upgrade(const struct args *args, struct err *e) {
    struct arena *a = args->arena;
    const char *stack = args->operands.items[0] = stack_file_locate(a, args->operands.items[0]);
    AUTO_JSON json_t *description =
        remote_ask(args, "Describe", json_pack("{so}", "name", json_text(args->operands.items[1])), e);
    const struct stack_service *service = description ? find_service(args, description, e) : NULL;
    if (!service)
        return -1;
    const char *word = args->operands.len > 2 ? target_word(a, args->operands.items[2]) : service->capsule;
    struct loaded_service *next =
        home_change_directory(path_parent(a, stack), e) < 0 ? NULL : loaded_service_open(service, word, e);
    if (!next)
        return -1;
    int status = replace(args, service, description, word, &next->workload, e);
    loaded_service_close(&next->edition);
    return status;
}

const struct command command_upgrade = {
    .name = "upgrade",
    .usage = "[FLAGS] STACK SERVICE [TARGET]",
    .summary = "Replace a running service with a new version, and go back if that fails",
    .flags = (const struct flag[]){ FLAGS_ADMISSION_OF(true),
                                    { .name = "allow-downgrade",
                                      .help = "accept a version lower than the running one" },
                                    { 0 } },
    .min_operands = 2,
    .max_operands = 3,
    .run = upgrade,
};
