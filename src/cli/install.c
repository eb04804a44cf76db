/* ambit install: the question is asked on the signed header, table and manifest alone. The content is read
 * afterwards, once, as it is unpacked, and must match that same header. */
#include "base/fd.h"
#include "capsule/progress.h"
#include "cli/args/admission_flags.h"
#include "cli/command.h"
#include "cli/common/installing.h"
#include "store/tree.h"
#include "store/versions.h"

struct install {
    const struct args *args;
    struct admission admission;
    struct arrival arrival;
    bool is_present; /* this very capsule is in the store, and is not to be unpacked again */
};

static int check_version(struct install *in, struct err *e) {
    const struct update_options options = { .allow_downgrade = args_has(in->args, "allow-downgrade"),
                                            .replace = args_has(in->args, "replace") };
    return update_check_install(in->args->arena, &in->admission, options, &in->is_present, e);
}

/* A user takes success to mean that both the capsule file and the installed files are intact. So both are
 * verified even when there is nothing to unpack. */
static int check_present(const struct install *in, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    AUTO_INSTALLED struct installed installed = INSTALLED_NONE;
    const struct arrival *arrival = &in->arrival;
    const struct name *name = &in->admission.target->manifest.name;
    const struct capsule *capsule = NULL;
    struct verify_options options = { arrival->limits, .meter = arrival->meter, .expected = arrival->header };
    if (capsule_verify(&a, arrival->fd, &options, &capsule, e) < 0)
        return -1;
    int found = installed_open(&a, name, arrival->version, &installed, e);
    if (found <= 0)
        return found < 0 ? -1 : installed_missing(name, e);
    return tree_require_intact(&installed, arrival->meter, e);
}

/* Returns 1 if the store changed. */
static int apply(struct install *in, const struct store *store, struct err *e) {
    AUTO_PROGRESS struct progress progress = progress_new("installing");
    AUTO_JSON json_t *body = update_receipt_body(store, &in->admission);
    struct event event = { "install", &in->admission.target->manifest.name, body };
    struct install metered = *in;
    metered.arrival.meter = &progress.meter;
    if (!in->is_present)
        return versions_add(store, &metered.arrival, &event, e) < 0 ? -1 : 1;
    if (check_present(&metered, e) < 0)
        return -1;
    if (update_is_same(in->admission.installed, in->admission.target))
        return 0;
    return versions_select(store, in->arrival.version, &event, e) < 0 ? -1 : 1;
}

static int attempt(const struct args *args, struct err *e) {
    struct arena *a = args->arena;
    const char *path = args->operands.items[0];
    struct capsule_limits limits;
    struct target target;
    AUTO_FD int fd = target_open_file(a, path, e);
    if (fd < 0 || settings_load_limits(a, &limits, e) < 0)
        return -1;
    if (target_preview(a, fd, &limits, &target, e) < 0)
        return err_wrap(e, "'%s'", path);
    struct install in = { args,
                          { .target = &target, .purpose = ADMIT_INSTALL },
                          { fd, &target.header, &target.manifest.version, &limits, NULL },
                          false };
    if (update_look(a, &target.manifest.name, NULL, &in.admission.installed, e) < 0 ||
        check_version(&in, e) < 0)
        return -1;
    AUTO_STORE struct store store = STORE_NONE;
    const struct answers answers = admission_flags_read(args);
    int status = update_admit(a, &answers, &in.admission, &store, e);
    if (status != EXIT_SUCCESS)
        return status;
    /* The store may have changed before it was locked, so the version is checked again. */
    int changed = check_version(&in, e) < 0 ? -1 : apply(&in, &store, e);
    if (changed < 0)
        return err_wrap(e, "cannot install '%s'", path);
    return installing_finish(args, &in.admission, &store, changed ? "installed" : "already installed", e);
}

static int install(const struct args *args, struct err *e) {
    return installing_retry(args, attempt, e);
}

const struct command command_install = {
    .name = "install",
    .usage = "[FLAGS] CAPSULE",
    .summary = "Verify a capsule, add it to the store and make it the current version of its name",
    .flags =
        (const struct flag[]){
            FLAGS_ADMISSION,
            { .name = "allow-downgrade", .help = "accept a version lower than the current one" },
            { .name = "replace", .help = "take the place of what is installed under the same version" },
            { 0 },
        },
    .min_operands = 1,
    .max_operands = 1,
    .run = install,
};
