/* ambit uninstall: removes every version of a name, and what was agreed for it. */
#include <errno.h>

#include "cli/admission.h"
#include "store/versions.h"

static int uninstall(const struct args *args, struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    struct name name;
    if (name_parse(args->operands.items[0], &name, e) < 0)
        return args_misuse(args, e);
    if (store_lock(args->arena, &store, e) < 0)
        return -1;
    int result = versions_uninstall(&store, &name, e);
    store_done(&store);
    if (result < 0) {
        struct err unforgotten;
        if (e->code != ENOENT || admission_forget(args->arena, &name, &unforgotten) != 1)
            return -1;
        err_say("%s is not installed; your consent to run it is forgotten", name.text);
        return EXIT_SUCCESS;
    }
    if (admission_forget(args->arena, &name, e) < 0)
        return err_wrap(e, "%s is uninstalled, but the consent to it is still recorded", name.text);
    err_say("%s is uninstalled", name.text);
    return EXIT_SUCCESS;
}

const struct command command_uninstall = {
    .name = "uninstall",
    .usage = "NAME",
    .summary = "Remove every version of an installed capsule; its receipts stay",
    .flags = (const struct flag[]){ { 0 } },
    .min_operands = 1,
    .max_operands = 1,
    .run = uninstall,
};
