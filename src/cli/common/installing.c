#include "cli/common/installing.h"

#include "cli/print/appdata_notes.h"

enum { MOST_ATTEMPTS = 200 };

int installing_retry(const struct args *args, int (*attempt)(const struct args *, struct err *),
                     struct err *e) {
    for (int i = 0; i < MOST_ATTEMPTS; i++) {
        int status = attempt(args, e);
        if (status != UPDATE_AGAIN)
            return status;
    }
    err_fill(e, 0, "other commands keep changing this capsule");
    return err_hint(e, "try again when they have finished");
}

int installing_finish(const struct args *args, const struct admission *admission, struct store *store,
                      const char *outcome, struct err *e) {
    const struct manifest *m = &admission->target->manifest;
    if (admission_remember(args->arena, admission, store, e) < 0)
        return err_wrap(e, "%s %s is %s, but the consent to it was not recorded", m->name.text,
                        m->version.text, outcome);
    err_say("%s %s is %s", m->name.text, m->version.text, outcome);
    const struct owner owner = target_owner(admission->target);
    if (authority_mentions(&m->authority, SCHEME_APPDATA))
        appdata_notes_tell_kept(args->arena, m->name.text, owner_id(args->arena, &owner));
    return EXIT_SUCCESS;
}
