/* ambit uninstall: removes every version of a name, what was agreed for it and, if asked to, its AppData. */
#include <errno.h>

#include "admission/admission.h"
#include "cli/command.h"
#include "cli/print/appdata_notes.h"
#include "cli/print/prompt.h"
#include "store/backup.h"
#include "store/versions.h"
#include "target/target.h"

/* The id of the installed version's owner; for a name that was only run, of the one that was agreed to.
 * NULL if neither can be read. */
static const char *find_owner(struct arena *a, const struct name *name) {
    AUTO_TARGET struct target target = { 0 };
    struct agreement agreement = { 0 };
    struct err unreadable;
    int found = target_open_installed(a, name, NULL, 0, &target, &unreadable);
    if (found < 0 ||
        (!found && (agreement_load(a, name, NULL, &agreement, &unreadable) < 0 || !agreement.manifest_text)))
        return NULL;
    const struct owner owner =
        found ? target_owner(&target) : (struct owner){ .capsule = name->text, .author = agreement.author };
    return owner_id(a, &owner);
}

/* Decides whether the AppData is removed too. If so, it leaves `data` open and locked, so that no run can
 * start to use it. */
static int choose_for_data(const struct args *args, const struct name *name, struct appdata *data,
                           struct err *e) {
    bool purges = args_has(args, "purge");
    if (args_has(args, "keep-data") || (!purges && !prompt_is_possible()))
        return 0;
    AUTO_APPDATA struct appdata seen = APPDATA_NONE;
    const char *id = find_owner(args->arena, name);
    if (id && appdata_open(args->arena, id, APPDATA_LOOK, &seen, e) < 0)
        return purges ? -1 : 0;
    if (!seen.record)
        return 0;
    if (!purges) {
        err_say("%s has AppData: %s", name->text, appdata_notes_summary(&seen));
        if (!prompt_confirm("Remove that too?"))
            return 0;
    }
    return appdata_open(args->arena, id, APPDATA_ALONE, data, e);
}

static int remove_versions(struct arena *a, const struct name *name, struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    if (store_lock(a, &store, e) < 0)
        return -1;
    int result = versions_uninstall(&store, name, e);
    store_done(&store);
    if (result < 0) {
        struct err unforgotten;
        if (e->code != ENOENT || admission_forget(a, name, &unforgotten) != 1)
            return -1;
        err_say("%s is not installed; your consent to run it is forgotten", name->text);
        return 0;
    }
    if (admission_forget(a, name, e) < 0)
        return err_wrap(e, "%s is uninstalled, but the consent to it is still recorded", name->text);
    err_say("%s is uninstalled", name->text);
    return 0;
}

static int uninstall(const struct args *args, struct err *e) {
    AUTO_APPDATA struct appdata data = APPDATA_NONE;
    struct name name;
    if (name_parse(args->operands.items[0], &name, e) < 0)
        return args_misuse(args, e);
    if (args_has(args, "purge") && args_has(args, "keep-data")) {
        err_fill(e, 0, "--purge and --keep-data contradict each other");
        return args_misuse(args, e);
    }
    if (choose_for_data(args, &name, &data, e) < 0 || remove_versions(args->arena, &name, e) < 0)
        return -1;
    if (data.fd >= 0) {
        if (backup_discard(&data, e) < 0)
            return -1;
        err_say("its AppData is removed");
    }
    appdata_notes_tell_kept(args->arena, name.text, NULL);
    return EXIT_SUCCESS;
}

const struct command command_uninstall = {
    .name = "uninstall",
    .usage = "[FLAGS] NAME",
    .summary = "Remove every version of an installed capsule; its receipts stay",
    .flags = (const struct flag[]){ { .name = "purge", .help = "also remove its AppData, without asking" },
                                    { .name = "keep-data", .help = "keep its AppData, without asking" },
                                    { 0 } },
    .min_operands = 1,
    .max_operands = 1,
    .run = uninstall,
};
