/* ambit revoke: ends a share. */
#include "cli/command.h"
#include "grants/handout.h"

static int run(const struct args *args, struct err *e) {
    return handout_revoke(args->arena, args->operands.items[0], e) < 0 ? -1 : EXIT_SUCCESS;
}

const struct command command_revoke = {
    .name = "revoke",
    .usage = "ID",
    .summary = "End a share and all that were made from it, also for files that are open",
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
