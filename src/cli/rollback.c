/* ambit rollback: makes a version that is still in the store current again. */
#include <errno.h>

#include "base/text.h"
#include "capsule/progress.h"
#include "cli/args/admission_flags.h"
#include "cli/command.h"
#include "cli/common/installing.h"
#include "store/history.h"
#include "store/tree.h"
#include "store/versions.h"

/* Reads the history under the store's lock, since another command may be halfway through changing it. If
 * `version` is "", it is set to the previous version. */
static int choose(struct arena *a, const struct name *name, struct version *version,
                  const struct target **current, struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    struct history history;
    if (store_lock(a, &store, e) < 0 || update_look(a, name, NULL, current, e) < 0)
        return -1;
    if (!*current)
        return installed_missing(name, e);
    if (history_load(&store, name, &history, e) < 0)
        return -1;
    if (!version->text[0])
        *version = history.previous;
    if (history_find(&history, version))
        return 0;
    if (version->text[0])
        err_fill(e, ENOENT, "%s %s is not in the store", name->text, version->text);
    else
        err_fill(e, ENOENT, "%s has no previous version", name->text);
    return err_hint(e, "'ambit list' shows the versions that are kept");
}

static int open_intact(struct arena *a, const struct name *name, const struct version *version,
                       struct installed *out, struct err *e) {
    AUTO_PROGRESS struct progress progress = progress_new("checking");
    int found = installed_open(a, name, version, out, e);
    if (found == 0)
        return err_code(e, ENOENT, "the files of %s %s are gone from the store", name->text, version->text);
    return found < 0 ? -1 : tree_require_intact(out, &progress.meter, e);
}

static int attempt(const struct args *args, struct err *e) {
    struct name name;
    struct version version = { "" };
    const char *to = args_value(args, "to");
    if (name_parse(args->operands.items[0], &name, e) < 0 || (to && version_parse(to, &version, e) < 0))
        return args_misuse(args, e);
    struct target target;
    struct admission admission = { .target = &target, .purpose = ADMIT_ROLLBACK };
    if (choose(args->arena, &name, &version, &admission.installed, e) < 0)
        return -1;
    if (text_equal(version.text, admission.installed->manifest.version.text)) {
        err_say("%s %s is already current", name.text, version.text);
        return EXIT_SUCCESS;
    }
    /* The old version is held open, so that nothing removes it while the user is asked. */
    AUTO_INSTALLED struct installed old = INSTALLED_NONE;
    if (update_may_go_back(admission.installed, e) < 0 ||
        open_intact(args->arena, &name, &version, &old, e) < 0)
        return -1;
    target_describe_installed(args->arena, &old, &target);
    AUTO_STORE struct store store = STORE_NONE;
    const struct answers answers = admission_flags_read(args);
    int status = update_admit(args->arena, &answers, &admission, &store, e);
    if (status != EXIT_SUCCESS)
        return status;
    AUTO_JSON json_t *body = update_receipt_body(&store, &admission);
    if (versions_select(&store, &version, &(struct event){ "rollback", &name, body }, e) < 0)
        return -1;
    return installing_finish(args, &admission, &store, "current again", e);
}

static int rollback(const struct args *args, struct err *e) {
    return installing_retry(args, attempt, e);
}

const struct command command_rollback = {
    .name = "rollback",
    .usage = "[FLAGS] NAME",
    .summary = "Go back to the version that was current before",
    .flags =
        (const struct flag[]){
            { .name = "to", .value = "VERSION", .help = "go to this version instead" },
            FLAGS_ADMISSION,
            { 0 },
        },
    .min_operands = 1,
    .max_operands = 1,
    .run = rollback,
};
