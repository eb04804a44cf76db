#include "launch/helper_main.h"

#include <limits.h>
#include <unistd.h>

#include "helper_control/helper.h"
#include "launch/supervisor.h"

static int describe(struct arena *a, char **words, struct manifest *m, struct err *e) {
    if (!*words || **words != '/')
        return err_set(e, HELPER_SUPERVISOR " is not a command");
    m->entry.cmd.text = *words;
    m->entry.cwd = (struct path_target){ ANCHOR_ROOT, "/", false };
    VEC_PUSH(a, &m->authority.allow,
             (struct rule){ .scheme = SCHEME_SYSTEM, .actions = ACTION_USE, .word = "runtime" });
    VEC_PUSH(a, &m->authority.allow,
             (struct rule){ .scheme = SCHEME_FILE, .actions = ACTION_READ, .path.text = *words });
    while (*++words) {
        struct rule rule;
        if (!**words || rule_parse(a, *words + 1, "/", &rule, e) < 0)
            return err_set(e, "'%s' is not a helper's rule", *words);
        VEC_PUSH(a, **words == '+' ? &m->authority.allow : &m->authority.deny, rule);
    }
    return name_parse("ambit", &m->name, e);
}

int helper_main(char **words) {
    AUTO_ARENA struct arena a = { 0 };
    struct manifest manifest = { 0 };
    struct plan plan;
    AUTO_SANDBOX struct sandbox sandbox = SANDBOX_NONE;
    AUTO_OUTCOME struct outcome outcome = { .ending = ENDING_FAILURE };
    AUTO_EVENTS struct events events = { .quiet = true };
    char *no_variables[] = { NULL };
    const struct plan_request request = {
        .manifest = &manifest, .program = *words, .is_helper = true, .environment = no_variables
    };
    close_range(STDERR_FILENO + 1, UINT_MAX, 0);
    if (describe(&a, words, &manifest, &outcome.error) == 0 &&
        sandbox_prepare(&sandbox, &outcome.error) == 0 && plan_make(&a, &request, &plan, &outcome.error) == 0)
        supervisor_run(&a, &(struct supervision){ &sandbox, &plan, .events = &events }, &outcome);
    if (outcome.ending != ENDING_FAILURE)
        return outcome.status == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
    err_print(&outcome.error);
    return EXIT_FAILURE;
}
