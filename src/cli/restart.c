/* ambit restart: stops some or all of a stack's services, and waits until they are ready again. */
#include "cli/command.h"
#include "cli/common/remote.h"

static int restart(const struct args *args, struct err *e) {
    const char *name = args->operands.len > 1 ? args->operands.items[1] : NULL;
    AUTO_JSON json_t *reply = remote_ask(args, "Restart", json_pack("{so}", "name", json_text(name)), e);
    return reply ? EXIT_SUCCESS : -1;
}

const struct command command_restart = {
    .name = "restart",
    .usage = "STACK [SERVICE | GROUP]",
    .summary = "Restart a service, a group or all of a stack, while callers queue",
    .min_operands = 1,
    .max_operands = 2,
    .run = restart,
};
